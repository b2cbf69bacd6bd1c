// Package cubic makes a [ccc.Controller] of the Cubic that ccc shares with the transports.
package cubic

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/shared/cubic"
)

// The constants of RFC 9438.
const (
	C    = cubic.C
	Beta = cubic.Beta
)

// A Cubic is a [cubic.Cubic] in ccc's types.
type Cubic cubic.Cubic

func (c *Cubic) shared() *cubic.Cubic { return (*cubic.Cubic)(c) }

// Update implements [ccc.Controller].
func (c *Cubic) Update(s ccc.Sample) ccc.Bytes {
	return ccc.Bytes(c.shared().Update(cubic.Sample{
		At: s.At, RTT: s.RTT, MinRTT: s.MinRTT, Lost: s.Lost, TimedOut: s.TimedOut,
		Delivered: int64(s.Delivered), Segment: int64(s.Segment), InFlight: int64(s.InFlight),
	}))
}

// Window is [cubic.Cubic.Window].
func (c *Cubic) Window() ccc.Bytes { return ccc.Bytes(c.shared().Window()) }

// RTT is [cubic.Cubic.RTT].
func (c *Cubic) RTT() time.Duration { return c.shared().RTT() }

// InUse is [cubic.Cubic.InUse].
func (c *Cubic) InUse() ccc.Bytes { return ccc.Bytes(c.shared().InUse()) }

// Raise is [cubic.Cubic.Raise].
func (c *Cubic) Raise(window ccc.Bytes) { c.shared().Raise(int64(window)) }

// Ordinary is [cubic.Ordinary].
func Ordinary(segmentsPerLoss float64, rtt time.Duration) float64 {
	return cubic.Ordinary(segmentsPerLoss, rtt)
}
