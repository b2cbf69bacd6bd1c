package kernel

import "sync/atomic"

// These are the structures of bpf/shared.h.

type slotID struct{ Index, Generation uint32 }

type slot struct {
	generation, window, lossesSeen, heartbeat atomic.Uint32
	asleep, gap, atMostReno                   atomic.Uint32

	released  atomic.Uint32
	delivered atomic.Uint64
	_         atomic.Uint64
	suspended atomic.Uint32
	_         [3]atomic.Uint32
}

// A Record is an acknowledgement that a sender got, or a segment that a probe
// saw. Its counts are totals, so a record that was dropped loses none.
type Record struct {
	id slotID
	// At is in nanoseconds of CLOCK_MONOTONIC.
	At int64
	// Delivered is in bytes.
	Delivered uint64
	// RTT is in microseconds, or zero. A probe has none.
	RTT uint32
	// TSval and TSecr are the TCP timestamps. Only a probe has the echo.
	TSval, TSecr uint32
	// InFlight is in segments of Segment bytes. A probe has neither.
	InFlight, Segment uint32
	// Losses counts a sender's episodes of congestion, of which Timeouts were
	// timeouts, or the retransmissions that a probe saw.
	Losses, Timeouts uint32
	// Marks counts the segments whose acknowledgement echoed an ECN mark.
	Marks uint32
	// Drained is not zero if a sender had sent all that was written.
	Drained uint32
	Kind    Kind
}

// A Kind says what a [Record] is of.
type Kind uint32

// Only MPTCP has the kinds after the first.
const (
	// Packet is an acknowledgement or a segment. On an MPTCP connection's own tap it is a
	// segment that arrived: Marks is then the subflow's [SubflowID], InFlight is its lowest RTT in
	// microseconds, RTT is the age of the echoed timestamp, and Losses counts the segments
	// that arrived out of order.
	Packet Kind = iota
	// NewSubflow announces the subflow whose [SubflowID] is in Marks.
	NewSubflow
	// KeepAlive is the answer to a keep-alive on a suspended subflow. It has only an RTT.
	KeepAlive
)
