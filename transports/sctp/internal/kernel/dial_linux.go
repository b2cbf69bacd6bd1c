package kernel

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// Dial implements [assoc.Stack].
func (Stack) Dial(ctx context.Context, remote netip.AddrPort, config assoc.Config) (assoc.Association, error) {
	if err := errors.Join(probe(), checkLocalAddrs(config.LocalAddrs, config.Settings.Interface)); err != nil {
		return nil, err
	}
	config = withDefaults(config)
	from, err := source(ctx, remote, config.Settings)
	if err != nil {
		return nil, err
	}
	if remote.Addr().IsUnspecified() { // this host, as for package net
		remote = netip.AddrPortFrom(from, remote.Port())
	}
	locals, remotes := distinct(from, config.LocalAddrs), distinct(remote.Addr(), config.RemoteAddrs)
	s, err := open(slices.Concat(locals, remotes), config)
	if err != nil {
		return nil, err
	}
	var port uint16
	err = s.control(func(fd int) (err error) {
		if port, err = bind(fd, locals, 0); err != nil {
			return err
		}
		err = unix.SetsockoptString(fd, sctp.SOL_SCTP, sctp.SCTP_SOCKOPT_CONNECTX, string(pack(remotes, remote.Port()).ToRawSockAddrBuf()))
		if errors.Is(err, unix.EINPROGRESS) {
			return nil
		}
		return os.NewSyscallError("connect", err)
	})
	if err != nil {
		s.abort()
		return nil, err
	}
	a, err := establish(ctx, s, netip.AddrPortFrom(locals[0], port), netip.AddrPortFrom(remotes[0], remote.Port()), config)
	if errors.Is(err, unix.ENOPROTOOPT) { // ICMP's "protocol unreachable"
		return nil, fmt.Errorf("the peer's host has no SCTP: %w", unix.ECONNREFUSED)
	}
	return a, err
}
