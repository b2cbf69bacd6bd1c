package sim

import (
	"fmt"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem/bottleneck"
)

// Packets are those of TCP with timestamps over IPv4 and a 1500-byte MTU.
const (
	// Segment is the payload of a full packet.
	Segment ccc.Bytes = 1448
	headers ccc.Bytes = 52
)

// A Rate is a speed in bits per second.
type Rate float64

// Mbps is a megabit per second.
const Mbps Rate = 1e6

// String gives the rate in Mbit/s.
func (r Rate) String() string { return fmt.Sprintf("%.2f Mbit/s", float64(r/Mbps)) }

// timeFor is how long n bytes take at this rate.
func (r Rate) timeFor(n ccc.Bytes) time.Duration {
	return time.Duration(float64(n) * 8 * float64(time.Second) / float64(r))
}

// A Link describes the bottleneck of a path.
type Link struct {
	// Rate is the capacity, headers included. It must be positive.
	Rate Rate
	// RTT is the round trip without queueing and transmission time.
	RTT time.Duration
	// Buffer is the longest that the queue may take to drain.
	Buffer time.Duration
	// Loss is the chance that a packet is dropped before it reaches the
	// queue. At 1 the path is down.
	Loss float64
	// Jitter is the most that is added at random to a round trip. Flows in
	// lockstep can share a drop-tail queue unevenly, and a little prevents it.
	Jitter time.Duration
	// ReverseQueue is a standing queue on the reverse path, in which only acknowledgements wait.
	ReverseQueue time.Duration
	// ReverseRate is the capacity of the reverse path, which is otherwise like the forward
	// one. Zero means no limit.
	ReverseRate Rate

	// These fields are as in [bottleneck.Config]. Every flow allows ECN, and the trace
	// applies only to the forward path.
	Queue  bottleneck.Discipline
	ECN    bool
	Bursts time.Duration
	Trace  *bottleneck.Trace
}

func (l Link) bottleneck(d direction) bottleneck.Config {
	c := bottleneck.Config{BitsPerSecond: float64(l.Rate), Buffer: l.Buffer, Queue: l.Queue, ECN: l.ECN, Bursts: l.Bursts, Trace: l.Trace}
	if d == reverse {
		c.BitsPerSecond, c.Trace = float64(l.ReverseRate), nil
	}
	return c
}

// MaxGoodput is the goodput of a flow that keeps the link busy.
func (l Link) MaxGoodput() Rate {
	return l.Rate * Rate(Segment) / Rate(Segment+headers)
}

func (l Link) mustBeValid() {
	if valid := l.Rate > 0 && min(l.RTT, l.Buffer, l.Jitter, l.ReverseQueue, l.Bursts) >= 0 && l.ReverseRate >= 0 && l.Loss >= 0 && l.Loss <= 1; !valid {
		panic(fmt.Sprintf("sim: impossible link %+v", l))
	}
}
