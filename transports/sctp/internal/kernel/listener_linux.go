package kernel

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A listener has a socket for each address that it serves, since a socket on the
// wildcard address would announce them all. Config.LocalAddrs share one.
type listener struct {
	addr     netip.AddrPort
	config   assoc.Config
	accepted chan accepted
	ctx      context.Context // ends with Close
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

type accepted struct {
	association assoc.Association
	err         error
}

// Listen implements [assoc.Stack]. The wildcard address stands for those that the
// interfaces have, now or later, except IPv6's link-local ones.
func (Stack) Listen(ctx context.Context, address string, config assoc.Config) (assoc.Listener, error) {
	if err := errors.Join(probe(), checkLocalAddrs(config.LocalAddrs, config.Settings.Interface)); err != nil {
		return nil, err
	}
	addr, err := resolve(ctx, address, config.Settings.Network("ip"))
	if err != nil {
		return nil, err
	}
	config.RemoteAddrs = nil
	// The port that the kernel picks for one address may be taken on another.
	const attempts = 8
	for attempt := 1; ; attempt++ {
		l := &listener{addr: addr, config: withDefaults(config), accepted: make(chan accepted)}
		l.ctx, l.cancel = context.WithCancel(context.Background())
		if addr.Addr().IsUnspecified() {
			err = l.serveAll()
		} else {
			_, err = l.serve(distinct(addr.Addr(), config.LocalAddrs), false)
		}
		if err == nil {
			return l, nil
		}
		_ = l.Close()
		if addr.Port() != 0 || !errors.Is(err, unix.EADDRINUSE) || attempt == attempts {
			return nil, err
		}
	}
}

// resolve prefers IPv4, as [net.Listen] does.
func resolve(ctx context.Context, address, network string) (netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "tcp", service)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addr, notLiteral := netip.ParseAddr(host)
	switch {
	case host == "" && network == "ip4":
		addr = netip.IPv4Unspecified()
	case host == "":
		addr = netip.IPv6Unspecified()
	case notLiteral != nil:
		addrs, err := net.DefaultResolver.LookupNetIP(ctx, network, host)
		if err != nil {
			return netip.AddrPort{}, err
		}
		addr = addrs[max(slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Unmap().Is4() }), 0)]
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), nil
}

// serve accepts on one socket until stop or Close is called. The first call fixes the port.
// freeBind allows an address that the kernel is still setting up.
func (l *listener) serve(addrs []netip.Addr, freeBind bool) (stop func(), err error) {
	s, err := open(addrs, l.config)
	if err != nil {
		return nil, err
	}
	var port uint16
	err = s.control(func(fd int) (err error) {
		// As in package net, so that associations that outlive the listener do not hold the
		// port.
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
		if freeBind {
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
		}
		if port, err = bind(fd, addrs, l.addr.Port()); err != nil {
			return err
		}
		const backlog = 1 << 16 // net.core.somaxconn caps it
		return os.NewSyscallError("listen", unix.Listen(fd, backlog))
	})
	if err != nil {
		s.abort()
		return nil, err
	}
	if l.addr.Port() == 0 {
		l.addr = netip.AddrPortFrom(l.addr.Addr(), port)
	}
	config := l.config
	if !slices.ContainsFunc(config.LocalAddrs, func(a netip.Addr) bool { return slices.Contains(addrs, a.Unmap()) }) {
		config.LocalAddrs = nil
	}
	ctx, stop := context.WithCancel(l.ctx)
	l.running.Go(func() {
		defer s.abort()
		for ctx.Err() == nil {
			l.acceptOne(ctx, s, netip.AddrPortFrom(addrs[0], port), config)
		}
	})
	return stop, nil
}

func (l *listener) acceptOne(ctx context.Context, s socket, local netip.AddrPort, config assoc.Config) {
	var fd int
	var remote unix.Sockaddr
	var next accepted
	switch err := s.read(ctx, func(listening int) (err error) {
		fd, remote, err = unix.Accept4(listening, socketFlags)
		return err
	}); {
	case err == nil:
		if next.association, err = establish(ctx, newSocket(fd), local, unpack(remote), config); err != nil {
			return // one association's fault must not end the caller's loop
		}
	case ctx.Err() != nil, errors.Is(err, unix.ECONNABORTED):
		return
	default:
		next.err = os.NewSyscallError("accept", err)
	}
	select {
	case l.accepted <- next:
	case <-ctx.Done():
		if next.association != nil {
			next.association.Abort()
		}
	}
}

func (l *listener) Accept() (assoc.Association, error) {
	select {
	case next := <-l.accepted:
		return next.association, next.err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.cancel()
	l.running.Wait()
	return nil
}

func (l *listener) Addr() net.Addr { return assoc.Addr{AddrPort: l.addr} }
