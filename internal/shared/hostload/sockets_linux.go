package hostload

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/inet_diag.h.
const (
	requestSize, replySize = 56, 72 // inet_diag_req_v2, inet_diag_msg
	diagInfo, diagTOS      = 2, 5
	diagTrafficClass       = 6

	// The states in which a socket can carry data.
	carrying = 1<<unix.BPF_TCP_ESTABLISHED | 1<<unix.BPF_TCP_FIN_WAIT1 | 1<<unix.BPF_TCP_FIN_WAIT2 |
		1<<unix.BPF_TCP_CLOSE_WAIT | 1<<unix.BPF_TCP_LAST_ACK | 1<<unix.BPF_TCP_CLOSING

	// dumpBuffer is the most that the kernel puts in one part of a dump.
	dumpBuffer = 32 << 10
)

// lowerEffort is the DSCP of RFC 8622.
const lowerEffort = 1

// A cookie names a socket for as long as the system runs.
type cookie uint64

// A socket is an entry of the kernel's list.
type socket struct {
	cookie        cookie
	local, remote netip.Addr
	port          uint16 // the local one
	remotePort    uint16
	subflow       bool // it is watched by its addresses: see [StartSubflow]
	marked        bool
	counts        counts
	closed        bool // the socket is no longer in the kernel's list, but was watched

	// Only a watched flow over UDP has these: see [StartUDP].
	totals func() (sent, received int64)
	base   counts
}

// A fourTuple names a socket whose cookie is unknown.
type fourTuple struct{ local, remote netip.AddrPort }

func (s socket) fourTuple() fourTuple {
	return fourTuple{netip.AddrPortFrom(s.local, s.port), netip.AddrPortFrom(s.remote, s.remotePort)}
}

// counts are a socket's totals.
type counts struct {
	sent, received    uint64 // bytes
	segments, segment uint32 // how many were received, and their size
	outOfOrder        uint32 // segments that were received out of order
	backlogged        bool
	exact             bool // only the bytes are known
}

func countsOf(info *unix.TCPInfo) counts {
	return counts{info.Bytes_sent, info.Bytes_received, info.Data_segs_in, info.Rcv_mss, info.Rcv_ooopack, info.Notsent_bytes > 0, false}
}

func (c counts) precedes(other counts) bool {
	return c.sent < other.sent || c.received < other.received
}

// since returns what crossed the interface between two counts. Bytes count as received only
// once the gaps before them are filled, so around a loss the count of segments is more
// accurate.
func (c counts) since(before counts) payload {
	received := uint64(c.segments-before.segments) * uint64(c.segment)
	if c.exact {
		received = c.received - before.received
	} else if c.outOfOrder == before.outOfOrder {
		received = min(received, c.received-before.received)
	}
	return payload{float64(c.sent - before.sent), float64(received)}
}

// listSockets returns the connected TCP or UDP sockets of this network namespace.
func listSockets(protocol byte) ([]socket, error) {
	conn, err := netlink.Dial(unix.NETLINK_SOCK_DIAG, &netlink.Config{MessageBufferSize: dumpBuffer})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	var sockets []socket
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		request := make([]byte, requestSize)
		request[0], request[1], request[2] = family, protocol, 1<<(diagInfo-1)|1<<(diagTOS-1)|1<<(diagTrafficClass-1)
		binary.NativeEndian.PutUint32(request[4:], carrying)
		replies, err := conn.Execute(netlink.Message{
			Header: netlink.Header{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: netlink.Request | netlink.Dump}, Data: request,
		})
		if err != nil {
			return nil, err
		}
		for _, reply := range replies {
			if s, ok := decodeSocket(reply.Data); ok || protocol == unix.IPPROTO_UDP && s.local.IsValid() {
				sockets = append(sockets, s)
			}
		}
	}
	return sockets, nil
}

// decodeSocket reports whether the reply has TCP's counts.
func decodeSocket(reply []byte) (s socket, ok bool) {
	if len(reply) < replySize {
		return s, false
	}
	address := func(b []byte) netip.Addr {
		if reply[0] == unix.AF_INET {
			return netip.AddrFrom4([4]byte(b))
		}
		return netip.AddrFrom16([16]byte(b)).Unmap()
	}
	s.local, s.remote, s.port = address(reply[8:]), address(reply[24:]), binary.BigEndian.Uint16(reply[4:])
	s.remotePort = binary.BigEndian.Uint16(reply[6:])
	s.cookie = cookie(binary.NativeEndian.Uint32(reply[44:])) | cookie(binary.NativeEndian.Uint32(reply[48:]))<<32
	attributes, err := netlink.NewAttributeDecoder(reply[replySize:])
	for err == nil && attributes.Next() {
		switch attributes.Type() {
		case diagInfo:
			var info unix.TCPInfo
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&info)), unsafe.Sizeof(info)), attributes.Bytes()) //nolint:gosec // The layout is the kernel's.
			s.counts, ok = countsOf(&info), true
		case diagTOS, diagTrafficClass:
			s.marked = s.marked || attributes.Uint8()>>2 == lowerEffort
		}
	}
	return s, ok
}
