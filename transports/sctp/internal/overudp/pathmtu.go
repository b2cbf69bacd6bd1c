package overudp

import (
	"cmp"
	"time"
)

// Sizes of IP packets, in bytes.
const (
	minMTU4     = 576
	minMTU6     = 1280
	ethernetMTU = 1500
	jumboMTU    = 9216
	// maxProbe is above jumbo frames, and leaves room for a window of several
	// packets in a socket buffer of the usual 208 KiB.
	maxProbe = 16000
	mtuStep  = 4 // chunks are padded to this
)

// From RFC 8899 section 5.1.
const (
	maxProbes  = 3
	raiseAfter = 10 * time.Minute
)

// A pathMTU is the search for the largest packet that passes (RFC 8899).
//
// A chunk cannot be fragmented again, so data never uses a size that no probe has confirmed.
// Even a size that is known from earlier is only the first guess, which costs small packets
// for one round trip.
type pathMTU struct {
	floor, top int
	guess      int
	size       int // in use
	limit      int // the largest that has not failed
	refused    int // the smallest that the interface is thought not to take
	confirmed  bool

	probe     int // the size being tried, or 0 when the search is over
	failures  int
	restartAt time.Time
}

func newPathMTU(r route, known int, probes bool) pathMTU {
	p := pathMTU{floor: minMTU6, top: maxProbe, guess: ethernetMTU, refused: jumboMTU + mtuStep}
	switch {
	case r.sameHost():
		p.guess = maxProbe
	case !probes: // what is too big is fragmented, so nothing can be learnt or lost
		p.top = minMTU6
	case r.remote.Addr().Is4():
		p.floor = minMTU4
	}
	p.guess = min(max(cmp.Or(known, p.guess), p.floor), p.top) &^ (mtuStep - 1)
	p.size, p.limit, p.probe = p.floor, p.top, p.guess
	return p
}

// result is the largest size that has been seen to pass, or 0.
func (p *pathMTU) result() int {
	if !p.confirmed {
		return 0
	}
	return p.size
}

// passed notes that a probe arrived, and reports whether it was the awaited one.
func (p *pathMTU) passed(size int, now time.Time) bool {
	if p.probe == 0 || size < p.size || size > p.limit {
		return false
	}
	p.size, p.confirmed = size, true
	if size < p.probe {
		return false
	}
	p.choose(now)
	return true
}

// failed notes that the probe is too big.
func (p *pathMTU) failed(now time.Time) {
	p.limit = max(p.probe-mtuStep, p.floor)
	if p.size > p.limit { // a black hole
		p.size, p.confirmed = p.floor, false
	}
	p.choose(now)
}

func (p *pathMTU) choose(now time.Time) {
	p.failures = 0
	switch {
	case p.size >= p.limit:
		p.probe, p.restartAt, p.confirmed = 0, now.Add(raiseAfter), true
	case p.size == p.guess || p.size == ethernetMTU: // probably right, which one failure shows
		p.probe = p.size + mtuStep
	case p.size < ethernetMTU && ethernetMTU <= p.limit:
		p.probe = ethernetMTU
	default:
		p.probe = (p.size + p.limit + mtuStep) / 2 &^ (mtuStep - 1)
	}
}

// raise begins to look for a larger size.
func (p *pathMTU) raise(now time.Time) {
	p.guess, p.limit = p.size, p.top
	p.choose(now)
}

// recheck begins to check that the size in use still passes. It returns false if that check is
// needless or already under way.
func (p *pathMTU) recheck() bool {
	if p.size == p.floor || p.probe == p.size {
		return false
	}
	p.probe, p.limit, p.failures = p.size, max(p.size, p.limit), 0
	return true
}
