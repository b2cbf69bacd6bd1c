// Package udp is kernel UDP, with a listener that gives each peer a connection
// of its own.
package udp

import (
	"context"
	"net"
	"net/netip"
	"syscall"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/pktinfo"
)

// New returns the transport.
func New() transports.Transport { return protocol{} }

type protocol struct{}

func (protocol) Name() transports.Name     { return transports.UDP }
func (protocol) Traits() transports.Traits { return transports.Traits{Messages: true} }

func (protocol) Dial(ctx context.Context, remote netip.AddrPort, settings transports.Settings) (transports.Conn, error) {
	var effect transports.Effect
	var dialer net.Dialer
	if !settings.IsZero() {
		dialer.Control = func(_, _ string, socket syscall.RawConn) (err error) {
			effect, err = settings.Apply(socket)
			return err
		}
	}
	var local netip.AddrPort
	if settings.Source.IsValid() {
		local = netip.AddrPortFrom(settings.Source, 0)
	}
	socket, err := dialer.DialUDP(ctx, "udp", local, remote)
	if err != nil {
		return transports.Conn{}, err
	}
	return transports.Conn{Data: socket, Socket: socket, Transport: transports.UDP, Effect: effect}, nil
}

func (protocol) Listen(ctx context.Context, address string, settings transports.Settings) (transports.Listener, error) {
	var effect transports.Effect
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) (err error) {
		// Before binding, or an early datagram would come without its destination.
		pktinfo.Enable(socket)
		effect, err = settings.Apply(socket)
		return err
	}}
	socket, err := config.ListenPacket(ctx, settings.Network("udp"), address)
	if err != nil {
		return nil, err
	}
	return newListener(socket.(*net.UDPConn), effect), nil
}
