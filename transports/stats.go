package transports

import (
	"time"

	"github.com/neat-go/neat/internal/util/tcpsock"
)

// Stats are the kernel's measurements of a TCP connection. For MPTCP the counts cover all
// subflows, and the RTTs are the lowest. For SCTP the counts of bytes are the flow's, and the
// rest are its association's. A field is zero where it is not known.
type Stats struct {
	RTT, MinRTT time.Duration
	// ReceiveRTT is the receiver's estimate, on TCP.
	ReceiveRTT time.Duration
	// BytesDelivered were acknowledged by the peer.
	BytesDelivered, BytesReceived int64
	// SegmentsSent counts the segments that carried data, and Retransmissions those among them
	// that were sent again.
	SegmentsSent, Retransmissions int64
	// Sending is the time for which there was data to deliver.
	Sending time.Duration
	// SinceReceive is the time since data last arrived.
	SinceReceive time.Duration
	// PathMTU is the largest IP packet that SCTP has found to reach the peer, in bytes.
	PathMTU int
}

// Stats reads the measurements. It returns false if there are none: on UDP,
// after Close, and on systems other than Linux.
func (c Conn) Stats() (stats Stats, ok bool) {
	if stream, isStream := c.Stream(); isStream {
		return stream.Stats()
	}
	if c.Transport != TCP && c.Transport != MPTCP || c.Socket == nil {
		return Stats{}, false
	}
	raw, err := c.Socket.SyscallConn()
	if err != nil {
		return Stats{}, false
	}
	if c.Transport == MPTCP {
		if stats, ok = multipathStats(raw); ok {
			return stats, true
		}
	}
	err = raw.Control(func(fd uintptr) { stats, ok = tcpStats(fd) })
	return stats, ok && err == nil
}

// Broken returns the error, such as a reset, that has reached the socket and that no call has
// reported yet. Reading the error clears it.
func (c Conn) Broken() error {
	if c.Socket == nil {
		return nil
	}
	return tcpsock.Control(c.Socket, pendingError)
}
