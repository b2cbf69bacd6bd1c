package hostload

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// A Watch follows the interface of one TCP socket. It is not safe for concurrent use, but
// different watches may be used concurrently. A nil Watch reports no load.
type Watch struct{ socket socket }

// Start begins to watch a socket. It returns nil if the socket crosses no interface.
func Start(fd int) *Watch {
	local, _ := unix.Getsockname(fd)
	remote, _ := unix.Getpeername(fd)
	s := socket{local: addressOf(local), remote: addressOf(remote)}
	id, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE)
	if err != nil || !s.remote.IsValid() || s.remote.IsLoopback() || s.remote == s.local {
		return nil
	}
	level, option := unix.IPPROTO_IP, unix.IP_TOS
	if s.remote.Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	}
	tos, _ := unix.GetsockoptInt(fd, level, option)
	s.cookie, s.marked = cookie(id), tos>>2 == lowerEffort
	shared.watch(s)
	return &Watch{s}
}

func addressOf(a unix.Sockaddr) netip.Addr {
	switch a := a.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(a.Addr)
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(a.Addr).Unmap()
	default:
		return netip.Addr{}
	}
}

// Note keeps the socket's latest counts, in case it is gone before the next reading.
func (w *Watch) Note(info *unix.TCPInfo) {
	if w != nil {
		w.socket.counts = countsOf(info)
	}
}

// Load returns the latest rates of the socket's interface, or zeros if they are unknown.
func (w *Watch) Load() Load {
	if w == nil {
		return Load{}
	}
	return shared.load(time.Now(), w.socket.cookie)
}

// Stop ends the watch. It must be called once.
func (w *Watch) Stop() {
	if w != nil {
		shared.unwatch(w.socket)
	}
}
