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

// A holder is a descriptor of some process.
type holder struct{ pid, fd int }

// borrow returns a copy, which keeps the connection open until it is closed.
func (h holder) borrow() (int, error) {
	process, err := unix.PidfdOpen(h.pid, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(process)
	return unix.PidfdGetfd(process, h.fd, 0)
}

// A socket is another process's TCP connection, as a [session.Foreign]. It is safe
// for concurrent use.
type socket struct {
	cookie        uint64 // tells it from whatever takes its descriptor's number next
	local, remote *net.TCPAddr
	missed        func() // called when no holder has it

	mu      sync.Mutex
	holders []holder
	// tether is an epoll instance that watches the socket. That does not keep it
	// open, and the kernel drops the entry when the last holder anywhere closes it.
	tether int // -1 once the socket is gone, or closed
	pinned int // a copy of our own, or -1
	counts Counts
}

// newSocket takes over the copy fd, until unpin.
func newSocket(fd int, holders []holder, missed func()) (_ *socket, err error) {
	s := &socket{holders: holders, missed: missed, pinned: fd, tether: -1}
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
	if s.tether, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	return s, unix.EpollCtl(s.tether, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{})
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

// Control lends the socket for the length of a call. It fails with EAGAIN while the
// socket is open but not where it was last seen.
func (s *socket) Control(use func(fd uintptr)) error {
	fd, err := s.borrow()
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	use(uintptr(fd))
	return nil
}

func (s *socket) borrow() (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pinned >= 0 {
		return unix.FcntlInt(uintptr(s.pinned), unix.F_DUPFD_CLOEXEC, 0)
	}
	for ; len(s.holders) > 0; s.holders = s.holders[1:] {
		if fd, err := s.holders[0].borrow(); err == nil {
			if cookie, _ := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE); cookie == s.cookie {
				s.count(fd)
				return fd, nil
			}
			_ = unix.Close(fd)
		}
		if len(s.holders) == 1 {
			s.missed()
		}
	}
	if s.lives() {
		return -1, unix.EAGAIN
	}
	return -1, net.ErrClosed
}

// count looks now, as there is no looking after the owner's close.
func (s *socket) count(fd int) {
	if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
		if hasHeardTheEnd(info.State) && info.Bytes_received > 0 {
			info.Bytes_received-- // the FIN
		}
		s.counts = Counts{
			Sent: int64(min(info.Bytes_acked, info.Bytes_sent-info.Bytes_retrans)), Received: int64(info.Bytes_received),
			Retransmissions: int64(info.Total_retrans),
			RTT:             time.Duration(info.Rtt) * time.Microsecond, MinRTT: time.Duration(min(info.Min_rtt, info.Rtt)) * time.Microsecond,
		}
	}
}

// hasHeardTheEnd takes the state CLOSE for an orderly end, although it also follows a reset.
func hasHeardTheEnd(state uint8) bool {
	return state == unix.BPF_TCP_CLOSE_WAIT || state == unix.BPF_TCP_LAST_ACK || state == unix.BPF_TCP_CLOSING || state == unix.BPF_TCP_CLOSE
}

func (s *socket) carried() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

// heldBy says where the socket is now, and reports whether it is open anywhere at all.
func (s *socket) heldBy(holders []holder) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(holders) == 0 {
		return s.lives()
	}
	if s.tether >= 0 {
		s.holders = holders
	}
	return true
}

// lives needs mu.
func (s *socket) lives() bool {
	if s.tether < 0 {
		return false
	}
	entries, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(s.tether))
	if err == nil && !bytes.Contains(entries, []byte("\ntfd:")) {
		closeOnce(&s.tether)
	}
	return s.tether >= 0
}

func (s *socket) unpin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pinned >= 0 {
		s.count(s.pinned)
	}
	closeOnce(&s.pinned)
}

// Close ends our interest. The connection is its owner's to close.
func (s *socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holders = nil
	closeOnce(&s.pinned)
	closeOnce(&s.tether)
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

// A kind is what a socket is to us.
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
