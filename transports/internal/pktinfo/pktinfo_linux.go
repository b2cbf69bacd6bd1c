package pktinfo

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// Size is the room that a read needs for its control messages.
var Size = unix.CmsgSpace(unix.SizeofInet4Pktinfo) + unix.CmsgSpace(unix.SizeofInet6Pktinfo)

// Enable makes the socket report the destination of each datagram.
func Enable(socket syscall.RawConn) {
	// If these fail, routing chooses the source. An IPv4 socket refuses the second option.
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	})
}

// Destination returns the address to reply from, or the zero Addr.
func Destination(control []byte) netip.Addr {
	messages, _ := unix.ParseSocketControlMessage(control) // none on failure
	for _, m := range messages {
		switch {
		case m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_PKTINFO && len(m.Data) >= unix.SizeofInet4Pktinfo:
			// ipi_spec_dst is one of our addresses, even for a broadcast.
			return netip.AddrFrom4([4]byte(m.Data[4:8]))
		case m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_PKTINFO && len(m.Data) >= unix.SizeofInet6Pktinfo:
			switch local := netip.AddrFrom16([16]byte(m.Data[:16])); {
			case local.Is4In6(), local.IsMulticast():
			case local.IsLinkLocalUnicast(): // such a source is valid only with its interface
				return local.WithZone(strconv.Itoa(int(binary.NativeEndian.Uint32(m.Data[16:]))))
			default:
				return local
			}
		}
	}
	return netip.Addr{}
}

// From returns the control message that sends a datagram from local.
func From(local netip.Addr) []byte {
	switch {
	case local.Is4():
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	case local.Is6():
		index, _ := strconv.Atoi(local.Zone()) // 0 without a zone
		return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16(), Ifindex: uint32(index)})
	default:
		return nil
	}
}
