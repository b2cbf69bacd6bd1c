package coupled

import (
	"cmp"
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	// minRound is long enough for a few polls, however short the path.
	minRound = 16 * time.Millisecond

	// A member that uses less than fullShare of its window is limited by something
	// else: its application, its peer, or the kernel's own congestion control.
	fullShare = 0.8
	// While there is a queue, giving such a member's share to the others would only lengthen
	// the queue and spoil the priorities. So then its use must fall below queuedShare.
	queuedShare = 0.55
	// The member then gets its share back at regainShare.
	regainShare = 0.65
	// A member whose use grows by this factor in a round trip is in slow start.
	slowStartGrowth = 1.4
	usualRounds     = 8

	// A member is not judged limited for this many round trips after a start or a loss.
	graceRounds = 2

	// A member whose datapath has not called for this long has been stopped. The datapath of a
	// busy member calls at least every 200 ms.
	absentAfter = 450 * time.Millisecond
)

// A usage measures how much of its window a member uses.
type usage struct {
	at, deliveredAt time.Duration // of the last call, and the last delivery
	rtt             smoothedRTT

	began     time.Duration // this round
	delivered ccc.Bytes
	// offered is the lowest window of this round and of the one before, which is
	// when this round's data was sent.
	offered [2]ccc.Bytes
	window  ccc.Bytes
	whole   bool // window is all of the member's share

	rate           float64   // bytes per second, in the last round
	inFlight       ccc.Bytes // likewise
	usualRate      float64   // over usualRounds
	limited        bool
	short          bool      // the last round did not fill the window; a single such round is often chance
	sends          bool      // rather than receives
	unacknowledged ccc.Bytes // as a sender last saw it
	grace          int       // rounds
	busy           int       // rounds since it was last limited
}

func (u *usage) begin(now time.Duration) {
	*u = usage{at: now, deliveredAt: now, began: now, grace: graceRounds}
	u.forgetOffers()
}

func (u *usage) forgetOffers() { u.offered = [2]ccc.Bytes{math.MaxInt64, math.MaxInt64} }

func (u *usage) offer(window, fair ccc.Bytes) {
	u.window, u.whole = min(window, fair), window >= fair
	u.offered[0] = min(u.offered[0], u.window)
}

// add takes a sample, which may be empty.
func (u *usage) add(s ccc.Sample, groupRTT time.Duration, queued bool) {
	if s.Delivered > 0 {
		if s.At-u.deliveredAt < max(2*groupRTT, minRound) { // or the RTT may include the pause
			u.rtt.add(s.At, s.RTT)
		}
		u.deliveredAt = s.At
	}
	if u.rtt.value == 0 {
		u.rtt.add(s.At, s.MinRTT)
	}
	u.at, u.delivered = s.At, u.delivered+s.Delivered
	if s.Lost && s.Delivered > 0 {
		u.grace = graceRounds + 1
	}
	// A sender's samples show at once whether the window is full.
	if s.InFlight > 0 || s.Drained {
		u.sends, u.unacknowledged = true, s.InFlight
	}
	switch full := fills(s.InFlight+s.Segment, u.window, fullShare); {
	case s.Drained && !full:
		u.limit(s.InFlight)
	case !s.Drained && s.InFlight > 0 && full && u.limited:
		u.limited, u.grace = false, graceRounds
	}

	rtt, elapsed := cmp.Or(u.rtt.value, groupRTT), s.At-u.began
	if elapsed < max(rtt, minRound, u.pause(rtt, s.Segment)) {
		return
	}
	before := u.inFlight
	u.rate = float64(u.delivered) / elapsed.Seconds()
	u.inFlight = ccc.Bytes(u.rate * max(rtt, time.Millisecond).Seconds())
	needed := fullShare
	if queued && u.limited {
		needed = regainShare
	} else if queued {
		needed = queuedShare
	}
	// A longer queue alone makes a steady member fill a small window, although it would leave
	// a whole share unused.
	wantsMore := !u.limited || u.whole || u.rate > slowStartGrowth*u.usualRate
	u.usualRate += (u.rate - u.usualRate) / usualRounds
	switch {
	case s.Drained && u.limited:
		u.inFlight = s.InFlight
	case u.delivered > 0 && wantsMore && fills(u.inFlight+s.Segment, min(u.offered[0], u.offered[1]), needed):
		u.limited, u.short = false, false
	case u.grace == 0 && (u.limited || float64(u.inFlight) <= slowStartGrowth*float64(before) && (u.short || u.delivered == 0)):
		u.limit(u.inFlight)
	default:
		u.short = true
	}
	if !u.limited {
		u.busy++
	}
	u.began, u.delivered, u.grace, u.offered = s.At, 0, max(u.grace-1, 0), [2]ccc.Bytes{u.window, u.offered[0]}
}

// pause is how long a sender may be silent only because its window is small. It
// sends segments in pairs, and half as much again allows for jitter.
func (u *usage) pause(rtt time.Duration, segment ccc.Bytes) time.Duration {
	if !u.sends || u.window >= 2*segment {
		return 0
	}
	return time.Duration(min(float64(rtt)*3*float64(segment)/float64(max(u.window, 1)), float64(maxWait)))
}

// hasAccurateRTT reports whether the member's RTTs are those of the path. A lone segment waits
// for a delayed ACK, and a receiver mistakes its sender's pauses for delay.
func (u *usage) hasAccurateRTT(segment ccc.Bytes) bool {
	return u.inFlight >= 3*segment && (u.sends || !u.limited) || u.inFlight >= 16*segment
}

func (u *usage) limit(inFlight ccc.Bytes) { u.limited, u.inFlight, u.busy = true, inFlight, 0 }

func fills(inFlight, window ccc.Bytes, share float64) bool {
	return float64(inFlight) >= share*float64(window)
}

// unreported estimates the bytes that have been delivered since the last sample.
func (u *usage) unreported(now time.Duration) float64 {
	return u.rate * min(max(now-u.at, 0), u.rtt.value/2).Seconds()
}
