package kernel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports"
)

// distinct returns first and the others, each once and in its own family.
func distinct(first netip.Addr, others []netip.Addr) []netip.Addr {
	all := []netip.Addr{first.Unmap()}
	for _, addr := range others {
		if !slices.Contains(all, addr.Unmap()) {
			all = append(all, addr.Unmap())
		}
	}
	return all
}

func pack(addrs []netip.Addr, port uint16) *sctp.SCTPAddr {
	packed := &sctp.SCTPAddr{Port: int(port)}
	for _, addr := range addrs {
		zone := addr.Zone()
		if index, err := strconv.Atoi(zone); err == nil { // package sctp knows only names
			zone = zoneName(index)
		}
		packed.IPAddrs = append(packed.IPAddrs, net.IPAddr{IP: addr.AsSlice(), Zone: zone})
	}
	return packed
}

func unpack(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap().WithZone(zoneName(int(a.ZoneId))), uint16(a.Port))
	}
	return netip.AddrPort{}
}

func zoneName(index int) string {
	if i, err := net.InterfaceByIndex(index); err == nil {
		return i.Name
	}
	return ""
}

// bind binds a socket to addrs, and returns the port, which the kernel picks if port is zero.
func bind(fd int, addrs []netip.Addr, port uint16) (uint16, error) {
	for _, addr := range addrs {
		if err := sctp.SCTPBind(fd, pack([]netip.Addr{addr}, port), sctp.SCTP_BINDX_ADD_ADDR); err != nil {
			return 0, fmt.Errorf("bind %s: %w", addr, err)
		}
	}
	local, err := unix.Getsockname(fd)
	return unpack(local).Port(), os.NewSyscallError("getsockname", err)
}

// source returns the local address that routing chooses for remote.
func source(ctx context.Context, remote netip.AddrPort, settings transports.Settings) (netip.Addr, error) {
	if settings.Source.IsValid() && !settings.Source.IsUnspecified() {
		return settings.Source, nil
	}
	// Routing rules may depend on the mark and the DSCP too. A refused option is ignored here,
	// and reported for the SCTP socket.
	routing := transports.Settings{Interface: settings.Interface, DSCP: settings.DSCP, Options: slices.Clone(settings.Options)}
	for i := range routing.Options {
		routing.Options[i].Required = false
	}
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		_, err := routing.Apply(socket)
		return err
	}}
	conn, err := dialer.DialUDP(ctx, "udp", netip.AddrPort{}, remote) // which sends nothing
	if err != nil {
		return netip.Addr{}, cause(ctx, err)
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr(), nil
}

// cause strips from an error of package net the part that names UDP.
func cause(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

// hostAddrs returns the addresses of an interface, or of all if name is empty.
func hostAddrs(name string) ([]netip.Addr, error) {
	list := net.InterfaceAddrs
	if name != "" {
		i, err := net.InterfaceByName(name)
		if err != nil {
			return nil, err
		}
		list = i.Addrs
	}
	prefixes, err := list()
	var addrs []netip.Addr
	for _, prefix := range prefixes {
		if p, ok := prefix.(*net.IPNet); ok {
			addr, _ := netip.AddrFromSlice(p.IP)
			addrs = append(addrs, addr.Unmap())
		}
	}
	return addrs, err
}

// checkLocalAddrs refuses to announce an address at which the socket cannot be reached.
func checkLocalAddrs(addrs []netip.Addr, boundTo string) error {
	if len(addrs) == 0 {
		return nil
	}
	ours, err := hostAddrs(boundTo)
	if err != nil {
		return &transports.SettingError{Setting: "multihoming", Err: err}
	}
	for _, addr := range addrs {
		switch addr = addr.Unmap().WithZone(""); {
		case slices.Contains(ours, addr), boundTo == "" && addr.IsLoopback():
			continue
		case boundTo != "":
			err = fmt.Errorf("it is not on %s, to which the socket is bound; leave out one of them", boundTo)
		default:
			err = errors.New("no interface has it; see `ip address`")
		}
		return &transports.SettingError{Setting: "further address " + addr.String(), Err: err}
	}
	return nil
}
