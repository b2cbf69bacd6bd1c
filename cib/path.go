package cib

import (
	"math"
	"net/netip"
	"time"
)

const (
	// A path that failed or stalled ranks last for minBackoff, and twice as long
	// after each failed retry, up to the ten minutes of RFC 6555 section 4.2.
	minBackoff = time.Minute
	maxBackoff = 10 * time.Minute

	// recordLifetime is how long a record stays valid after its last update.
	recordLifetime = time.Hour

	// maxSkew is how far in the future a record may be dated, since concurrent callers
	// pass times that are a little out of order. A later date means that the clock
	// was set back, so the record's age is unknown.
	maxSkew = time.Minute

	// A new measurement has the weight 1/smoothing in a moving average. That is more
	// than TCP's 1/8, because there is one sample per connection and not per ACK.
	smoothing = 4

	// The bounds of an IP packet (RFC 791).
	minMTU, maxMTU = 68, 65535
)

// A Transport is a protocol's name as policies spell it, such as "TCP".
type Transport string

// A PathKey names a path: a destination, reached from one network over one transport.
type PathKey struct {
	Network   Network
	Remote    netip.AddrPort
	Transport Transport
}

// A BitRate is a throughput in bits per second.
type BitRate float64

// A Measurement holds the figures of one connection. A zero field was not measured.
type Measurement struct {
	Setup      time.Duration // until the connection was usable, TLS included
	RTT        time.Duration
	Throughput BitRate
	// Of the Sent segments, Lost had to be sent again.
	Sent, Lost int64
	// MTU is the largest IP packet that was found to get through, in bytes.
	MTU int
	// Mapped means that the peer maps flows to the streams of one association.
	Mapped bool
}

// An Outcome is how an attempt to use a path ended.
type Outcome int

const (
	// Succeeded means that the peer answered.
	Succeeded Outcome = iota + 1
	// Failed means that an error came back.
	Failed
	// Stalled means that the peer had not answered when a later attempt won, or when
	// time ran out. It does not count as a failure, since the path may only be slow.
	Stalled
)

// A Standing is what the next dial should expect of a path.
type Standing string

// The standings.
const (
	Untried Standing = "untried"
	Working Standing = "working"
	Suspect Standing = "suspect" // the path failed or stalled recently
	Due     Standing = "due"     // the path's backoff is over, so it is tried again
)

// A Path is the record of one path. Its figures are moving averages, and zero
// where nothing was measured.
type Path struct {
	Key                 PathKey
	Successes, Failures int64
	Setup, RTT          time.Duration
	Throughput          BitRate
	Loss                float64 // from 0 to 1
	LossKnown           bool
	MTU                 int // the latest that was found, in bytes
	Updated             time.Time
	// RetryAt is when the path stops being suspect. It is zero after a success.
	RetryAt time.Time
	// Backoff is how long the latest failure made the path suspect. It doubles
	// with each failed retry.
	Backoff time.Duration
	// Mapped means that the peer has mapped flows to streams, and that no attempt since has
	// failed or found otherwise.
	Mapped bool
}

// Standing returns the path's standing at a time.
func (p Path) Standing(now time.Time) Standing {
	switch {
	case p.RetryAt.IsZero() && p.Successes == 0:
		return Untried
	case p.RetryAt.IsZero():
		return Working
	case now.Before(p.RetryAt):
		return Suspect
	default:
		return Due
	}
}

// Expired reports whether the record is no longer valid: it is an hour old, or
// the clock has been set back to well before its last update.
func (p Path) Expired(now time.Time) bool {
	age := now.Sub(p.Updated)
	return age >= recordLifetime || age < -maxSkew
}

// Record is [Base.Record] for a record that is kept outside a Base.
func (p *Path) Record(outcome Outcome, m Measurement, now time.Time) {
	p.Measure(m, now)
	if outcome != Stalled { // silence says nothing about the peer
		p.Mapped = m.Mapped
	}
	if outcome == Succeeded {
		p.Successes++
		p.RetryAt, p.Backoff = time.Time{}, 0
		return
	}
	if outcome == Failed {
		p.Failures++
	}
	// Failures during the backoff are taken as the same outage, and do not lengthen it.
	if p.Standing(now) != Suspect {
		p.Backoff = min(max(2*p.Backoff, minBackoff), maxBackoff)
		p.RetryAt = now.Add(p.Backoff)
	}
}

// Measure is [Base.Measure] for a record that is kept outside a Base.
func (p *Path) Measure(m Measurement, now time.Time) {
	if p.Expired(now) {
		*p = Path{Key: p.Key}
	}
	p.Updated = now
	p.Mapped = p.Mapped || m.Mapped && p.RetryAt.IsZero() // an old connection does not undo a later failure
	p.Setup = average(p.Setup, m.Setup)
	p.RTT = average(p.RTT, m.RTT)
	p.Throughput = average(p.Throughput, m.Throughput)
	if m.MTU >= minMTU && m.MTU <= maxMTU {
		p.MTU = m.MTU
	}
	if m.Sent > 0 {
		loss := min(max(float64(m.Lost)/float64(m.Sent), 0), 1)
		if p.LossKnown {
			loss = p.Loss + (loss-p.Loss)/smoothing
		}
		p.Loss, p.LossKnown = loss, true
	}
}

func average[T time.Duration | BitRate](mean, sample T) T {
	switch {
	case sample <= 0, math.IsNaN(float64(sample)), math.IsInf(float64(sample), 0):
		return mean
	case mean == 0:
		return sample
	default:
		return mean + (sample-mean)/smoothing
	}
}
