package ccc

import "time"

// ticks are the periods of the clocks that are found in TCP timestamps. An
// estimate that was merely close would make the one-way delay drift.
var ticks = [...]float64{1e-6, 1e-3, 1.0 / 500, 1.0 / 300, 1.0 / 250, 1.0 / 200, 1.0 / 100, 1.0 / 10}

// maxSkew is how far two clocks may run apart. NTP slews by half as much.
const maxSkew = 1e-3

// A peerClock turns the peer's TCP timestamps into time. The peer took each timestamp between
// two known local times, which bounds the period of its clock whatever the queues do. The
// period is known once only one of the usual periods fits. The zero value is ready for use.
type peerClock struct {
	begun         bool
	after, before time.Duration // around the first timestamp
	last          uint32
	count         int64   // ticks since the first
	tick          float64 // in seconds, or zero while unknown
}

// read takes a timestamp that the peer took between two moments. It returns
// its time since the first one, if the period is known.
func (c *peerClock) read(stamp uint32, after, before time.Duration) (time.Duration, bool) {
	if !c.begun {
		*c = peerClock{begun: true, after: after, before: before, last: stamp}
	}
	c.count += int64(int32(stamp - c.last))
	c.last = stamp
	if c.tick == 0 {
		fitting := 0
		var found float64
		for _, tick := range ticks {
			if c.fits(tick, after, before) {
				fitting, found = fitting+1, tick
			}
		}
		if c.begun = fitting > 0; fitting != 1 { // if none does, the clock has jumped or is unusual
			return 0, false
		}
		if c.count < minTicks {
			return 0, false
		}
		c.tick = found
	}
	return time.Duration(float64(c.count) * c.tick * float64(time.Second)), true
}

// minTicks keeps a stopped clock from being mistaken for a slow one.
const minTicks = 8

func (c *peerClock) fits(tick float64, after, before time.Duration) bool {
	shortest, longest := (after - c.before).Seconds(), (before - c.after).Seconds()
	return float64(c.count+1)*tick >= shortest*(1-maxSkew) && float64(c.count-1)*tick <= longest*(1+maxSkew)
}
