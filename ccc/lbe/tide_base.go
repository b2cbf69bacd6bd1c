package lbe

import "time"

const (
	// The base is the lowest RTT of one or two short periods, while that is no more than
	// baseSlack or a sixth above that of one or two long ones.
	shortPeriod, longPeriod, baseSlack = 5 * time.Second, time.Minute, 3 * time.Millisecond

	// A delay that stays within flatTolerance for flatTime is a longer route. A queue would have
	// moved by then: BBR drains it every 10 s, and other senders fill it until a packet is lost.
	flatTime, flatTolerance = 10500 * time.Millisecond, 4 * time.Millisecond

	slowdownInterval, slowdownIntervalRounds = 4 * time.Second, 40
	// othersSlowdown is the smallest fall of the RTT that counts as another flow's slowdown.
	othersSlowdown = 1500 * time.Microsecond
)

// A recentLowest is the lowest RTT of the current period and the one before.
type recentLowest struct{ current, before, began time.Duration }

func (l *recentLowest) add(at, rtt, period time.Duration) time.Duration {
	if at-l.began >= period {
		*l = recentLowest{before: l.current, began: at}
	}
	l.current = lowestKnown(l.current, rtt)
	return lowestKnown(l.current, l.before)
}

// A baseRTT finds the RTT without a queue. Flows that measure it differently share unevenly.
// So each flow drains its part of the queue now and then, in a slowdown like LEDBAT++'s but
// shallower, and joins the slowdowns of the others.
type baseRTT struct {
	rtt         time.Duration
	short, long recentLowest

	// The range of the standing RTT since flatSince.
	low, high, flatSince time.Duration

	level time.Duration // the smoothed RTT
	depth float64       // of the slowdown, as a share of the window
	// Until settled, the RTT still shows the effect of a slowdown or of slow start.
	slowdownEnds, settled, nextSlowdown time.Duration
}

func (b *baseRTT) add(s step, followRecent bool) time.Duration {
	short := b.short.add(s.at, s.ceiling, shortPeriod)
	if b.rtt = b.long.add(s.at, s.ceiling, longPeriod); followRecent && short-b.rtt <= max(baseSlack, b.rtt/6) {
		b.rtt = short
	}
	return b.rtt
}

// routeChanged reports whether the delay has been flat for long enough, and if so takes it for the base.
func (b *baseRTT) routeChanged(r reading, jitter time.Duration) bool {
	b.low, b.high = min(b.low, r.standing), max(b.high, r.standing)
	if b.high-b.low > flatTolerance+2*jitter || r.ceiling-r.base < baseSlack || r.length > flatTime/4 {
		b.low, b.high, b.flatSince = r.standing, r.standing, r.at
	}
	if r.at-b.flatSince < flatTime {
		return false
	}
	*b = baseRTT{rtt: r.standing, level: r.standing, flatSince: r.at}
	return true
}

// endSlowStart lets the queue settle, and schedules the first slowdown.
func (b *baseRTT) endSlowStart(s step) {
	b.settled, b.nextSlowdown = s.at+s.rtt*5/2, s.at+max(slowdownInterval, slowdownIntervalRounds*s.rtt)/4
}

// inSlowdown starts a slowdown if one is due, and reports whether the window should be left
// alone.
func (b *baseRTT) inSlowdown(r reading, rival bool) bool {
	b.level += (r.rtt - b.level) / 8
	pause := max(slowdownInterval, slowdownIntervalRounds*r.rtt)
	due := r.at >= b.nextSlowdown || r.at >= b.nextSlowdown-pause*2/3 && b.level-r.rtt > max(othersSlowdown, (b.level-b.rtt)/4)
	// A radio drains the queue by itself.
	if due && !rival && !r.empty && r.queue < r.target*3/2 && r.allowance < r.target/2 && r.at >= b.settled {
		b.depth = min(max(2.5*float64(r.target)/float64(r.rtt), 0.05), 0.5)
		b.slowdownEnds, b.settled, b.nextSlowdown = r.at+2*r.rtt, r.at+r.rtt*7/2, r.at+pause
	}
	return r.at < b.settled
}

// windowShare returns how much of the window to use, which is less than all during a slowdown.
func (b *baseRTT) windowShare(now time.Duration) float64 {
	if now < b.slowdownEnds {
		return 1 - b.depth
	}
	return 1
}
