package run

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/util/tcpsock"
)

// A processFD is a descriptor in another process.
type processFD struct{ pid, fd int }

// duplicate returns a copy, which keeps the connection open until it is closed.
func (h processFD) duplicate() (int, error) {
	process, err := unix.PidfdOpen(h.pid, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(process)
	return unix.PidfdGetfd(process, h.fd, 0)
}

// A socket is another process's TCP connection, as an [engine.Foreign]. It is safe
// for concurrent use.
type socket struct {
	cookie        uint64 // tells it from whatever takes its descriptor's number next
	local, remote *net.TCPAddr
	missed        func() // called when no known descriptor refers to the socket

	mu          sync.Mutex
	descriptors []processFD
	// epoll is an epoll instance that watches the socket. That does not keep it
	// open, and the kernel drops the entry when the last process closes it.
	epoll  int // -1 once the socket is gone, or closed
	pinned int // a copy of our own, or -1
	counts Counts
}

// newSocket keeps the copy fd open until unpin.
func newSocket(fd int, descriptors []processFD, missed func()) (_ *socket, err error) {
	s := &socket{descriptors: descriptors, missed: missed, pinned: fd, epoll: -1}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	local, localErr := unix.Getsockname(fd)
	remote, remoteErr := unix.Getpeername(fd)
	s.local, s.remote = addressOf(local), addressOf(remote)
	s.cookie, err = unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE)
	if err = errors.Join(err, localErr, remoteErr); err != nil {
		return nil, err
	}
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	return s, unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{})
}

func addressOf(address unix.Sockaddr) *net.TCPAddr {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port)))
	case *unix.SockaddrInet6:
		ip := netip.AddrFrom16(a.Addr).Unmap()
		if a.ZoneId != 0 {
			ip = ip.WithZone(strconv.Itoa(int(a.ZoneId)))
		}
		return net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, uint16(a.Port)))
	default:
		return nil
	}
}

// Control holds a copy of the socket for the length of a call. It fails with EAGAIN while the
// socket is open but not where it was last seen.
func (s *socket) Control(use func(fd uintptr)) error {
	fd, err := s.duplicate()
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	use(uintptr(fd))
	return nil
}

func (s *socket) duplicate() (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pinned >= 0 {
		return unix.FcntlInt(uintptr(s.pinned), unix.F_DUPFD_CLOEXEC, 0)
	}
	for ; len(s.descriptors) > 0; s.descriptors = s.descriptors[1:] {
		if fd, err := s.descriptors[0].duplicate(); err == nil {
			if cookie, _ := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE); cookie == s.cookie {
				s.count(fd)
				return fd, nil
			}
			_ = unix.Close(fd)
		}
		if len(s.descriptors) == 1 {
			s.missed()
		}
	}
	if s.isOpen() {
		return -1, unix.EAGAIN
	}
	return -1, net.ErrClosed
}

// count reads the counters at each use, since that is not possible after the owner's close.
func (s *socket) count(fd int) {
	if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
		if receivedFIN(info.State) && info.Bytes_received > 0 {
			info.Bytes_received-- // the FIN
		}
		s.counts = Counts{
			Sent: int64(min(info.Bytes_acked, info.Bytes_sent-info.Bytes_retrans)), Received: int64(info.Bytes_received),
			Retransmissions: int64(info.Total_retrans),
			RTT:             time.Duration(info.Rtt) * time.Microsecond, MinRTT: time.Duration(min(info.Min_rtt, info.Rtt)) * time.Microsecond,
		}
	}
}

// receivedFIN counts the state CLOSE as an orderly end, although it also follows a reset.
func receivedFIN(state uint8) bool {
	return state == unix.BPF_TCP_CLOSE_WAIT || state == unix.BPF_TCP_LAST_ACK || state == unix.BPF_TCP_CLOSING || state == unix.BPF_TCP_CLOSE
}

func (s *socket) carried() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

// foundAt says where the socket is now, and reports whether it is open anywhere at all.
func (s *socket) foundAt(descriptors []processFD) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(descriptors) == 0 {
		return s.isOpen()
	}
	if s.epoll >= 0 {
		s.descriptors = descriptors
	}
	return true
}

// isOpen reports whether the socket is open in any process. The caller holds mu.
func (s *socket) isOpen() bool {
	if s.epoll < 0 {
		return false
	}
	entries, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(s.epoll))
	if err == nil && !bytes.Contains(entries, []byte("\ntfd:")) {
		closeOnce(&s.epoll)
	}
	return s.epoll >= 0
}

func (s *socket) unpin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pinned >= 0 {
		s.count(s.pinned)
	}
	closeOnce(&s.pinned)
}

// Close releases our descriptors. The connection is its owner's to close.
func (s *socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.descriptors = nil
	closeOnce(&s.pinned)
	closeOnce(&s.epoll)
	return nil
}

// disconnect resets a connection, so that neither end takes the cut for the end of the data.
func disconnect(fd uintptr) {
	if !tcpsock.DisconnectDescriptor(fd) {
		_ = unix.Shutdown(int(fd), unix.SHUT_RDWR) // Linux 6.4 and 6.5 refuse while a thread waits on it
	}
}

func closeOnce(fd *int) {
	if *fd >= 0 {
		_ = unix.Close(*fd)
		*fd = -1
	}
}

func (s *socket) LocalAddr() net.Addr                   { return s.local }
func (s *socket) RemoteAddr() net.Addr                  { return s.remote }
func (s *socket) SyscallConn() (syscall.RawConn, error) { return s, nil }

// The data is the owner's alone.
func (s *socket) Read(func(uintptr) bool) error  { return errors.ErrUnsupported }
func (s *socket) Write(func(uintptr) bool) error { return errors.ErrUnsupported }

// A kind says whether a socket can be controlled.
type kind int

const (
	unconnected kind = iota // TCP, which may yet connect
	connecting
	connected
	multipath // connected, and beyond our datapaths
	other     // never of interest
)

func kindOf(fd int) kind {
	domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	if domain != unix.AF_INET && domain != unix.AF_INET6 || protocol != unix.IPPROTO_TCP && protocol != unix.IPPROTO_MPTCP {
		return other
	}
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	switch {
	case err != nil, info.State == unix.BPF_TCP_CLOSE:
		return unconnected
	case info.State == unix.BPF_TCP_LISTEN:
		return other
	case info.State == unix.BPF_TCP_SYN_SENT, info.State == unix.BPF_TCP_SYN_RECV:
		return connecting
	case protocol == unix.IPPROTO_MPTCP:
		return multipath
	default:
		return connected
	}
}

func inodeOf(fd int) inode {
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFSOCK {
		return 0
	}
	return inode(stat.Ino)
}
