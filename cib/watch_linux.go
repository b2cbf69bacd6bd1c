package cib

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// A watcher tells whether interfaces, addresses or routes have changed. It
// keeps a netlink subscription and reads it only when asked, which costs one
// system call and never misses a change that came before the question. The zero
// value is ready for use.
type watcher struct {
	fd         int
	subscribed bool
	retry      poller // paces attempts where a sandbox forbids netlink
}

func (w *watcher) changed() bool {
	if !w.subscribed {
		if !w.retry.due(time.Now()) {
			return false
		}
		w.subscribe()
		return true
	}
	changed := false
	for {
		_, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(w.fd), 0, 0, unix.MSG_DONTWAIT|unix.MSG_TRUNC, 0, 0)
		switch {
		case errno == 0, errors.Is(errno, unix.ENOBUFS): // a message, or lost ones
			changed = true
		case errors.Is(errno, unix.EAGAIN):
			return changed
		default:
			return true
		}
	}
}

func (w *watcher) subscribe() {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return
	}
	var groups uint32
	for _, group := range []uint32{
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE,
	} {
		groups |= 1 << (group - 1)
	}
	// Any one message shows that something changed, so the smallest buffer is enough.
	// If this fails, the default size works too.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0)
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		_ = unix.Close(fd)
		return
	}
	w.fd, w.subscribed = fd, true
}

func (w *watcher) close() error {
	if !w.subscribed {
		return nil
	}
	fd := w.fd
	*w = watcher{}
	return unix.Close(fd)
}
