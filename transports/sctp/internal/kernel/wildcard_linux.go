package kernel

import (
	"errors"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// serveAll serves the host's addresses, and follows them as they change.
func (l *listener) serveAll() error {
	if extra := l.config.LocalAddrs; len(extra) > 0 {
		if _, err := l.serve(distinct(extra[0], extra), false); err != nil {
			return err
		}
	}
	changes, err := subscribe() // first, so that none is missed
	if err != nil {
		return err
	}
	serving := make(map[netip.Addr]func())
	if err = l.updateSockets(serving); err == nil && l.addr.Port() == 0 {
		err = errors.New("this host has no address to listen on; bring an interface up")
	}
	if err != nil {
		_ = changes.file.Close()
		return err
	}
	l.running.Go(func() {
		defer changes.file.Close()
		for l.ctx.Err() == nil {
			// What changed does not matter, and so neither does an overflow.
			_ = changes.read(l.ctx, func(fd int) error {
				_, err := unix.Read(fd, make([]byte, 1))
				return err
			})
			if l.ctx.Err() == nil {
				_ = l.updateSockets(serving) // an address that fails is tried at the next change
			}
		}
	})
	return nil
}

// subscribe returns a socket that gets a message whenever an address comes or goes.
func subscribe() (socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|socketFlags, unix.NETLINK_ROUTE)
	if err != nil {
		return socket{}, os.NewSyscallError("open netlink", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Groups: unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR}); err != nil {
		_ = unix.Close(fd)
		return socket{}, os.NewSyscallError("bind netlink", err)
	}
	return newSocket(fd), nil
}

// updateSockets opens and closes sockets to match the host's addresses. serving has the
// function that stops each socket.
func (l *listener) updateSockets(serving map[netip.Addr]func()) (failure error) {
	addrs, err := hostAddrs("")
	if err != nil {
		return err
	}
	for addr, stop := range serving {
		if !slices.Contains(addrs, addr) {
			stop()
			delete(serving, addr)
		}
	}
	for _, addr := range addrs {
		if serving[addr] != nil || !l.wants(addr) {
			continue
		}
		if stop, err := l.serve([]netip.Addr{addr}, true); err == nil {
			serving[addr] = stop
		} else if failure == nil && !errors.Is(err, unix.EINVAL) { // SCTP cannot use every address
			failure = err
		}
	}
	return failure
}

func (l *listener) wants(addr netip.Addr) bool {
	if slices.ContainsFunc(l.config.LocalAddrs, func(a netip.Addr) bool { return a.Unmap() == addr }) {
		return false
	}
	if addr.Is4() {
		return l.config.Settings.IPVersion != 6
	}
	return l.config.Settings.IPVersion != 4 && !addr.IsLinkLocalUnicast()
}
