// Package endpoint configures the kernel's MPTCP path manager inside a lab.
package endpoint

import (
	"errors"
	"net"
	"net/netip"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"

	"github.com/neat-go/neat/internal/netem"
)

// From linux/mptcp_pm.h.
const (
	commandAddAddress = 1
	attributeAddress  = 1

	addressFamily, addressIPv4, addressFlags, addressInterface = 1, 3, 6, 7

	familyIPv4  = 2
	flagSubflow = 2
)

// Add has each connection that the lab's client dials open a subflow from an IPv4 address, as
// "ip mptcp endpoint add ADDRESS dev NAME subflow" does.
func Add(address netip.Addr, name string) error {
	if netem.Role() == "" {
		return errors.New("an endpoint may be added only inside a lab")
	}
	link, err := net.InterfaceByName(name)
	if err != nil {
		return err
	}
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	family, err := conn.GetFamily("mptcp_pm")
	if err != nil {
		return err
	}
	attributes := netlink.NewAttributeEncoder()
	attributes.Nested(attributeAddress, func(a *netlink.AttributeEncoder) error {
		a.Uint16(addressFamily, familyIPv4)
		a.Bytes(addressIPv4, address.AsSlice())
		a.Uint32(addressFlags, flagSubflow)
		a.Int32(addressInterface, int32(link.Index))
		return nil
	})
	data, err := attributes.Encode()
	if err != nil {
		return err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: commandAddAddress, Version: family.Version}, Data: data}
	_, err = conn.Execute(request, family.ID, netlink.Request|netlink.Acknowledge)
	return err
}
