package lbe

import "time"

const (
	// A queue is shallow if it drops packets between these lengths, beyond the allowance for noise.
	shallowFrom, shallowTo = 2500 * time.Microsecond, 20 * time.Millisecond
	shallowMemory          = 30 * time.Second
	// A rival counts as present for half as long again as its last cycle took, within these bounds.
	minPresence, maxPresence = time.Second, 5 * time.Second
	shallowBackoff           = 0.6
)

// A shallowQueue watches for a rival behind CoDel, PIE or a small buffer. The delay hardly
// rises there before a drop, and the queue is empty for most of the rival's cycle. A scavenger
// that took that room would bring the rival's next drop forward. So Tide holds its window
// between the signs of a rival, which are Tide's own losses, and a queue that returns after it
// was empty.
type shallowQueue struct {
	// When the queue was last not empty, under shallowFrom, over it, and over shallowTo.
	busyAt, shortAt, longAt, deepAt time.Duration
	drained                         bool // the queue has been empty since the last sign

	signAt, presentUntil, knownUntil time.Duration
}

func (q *shallowQueue) known(now time.Duration) bool        { return now < q.knownUntil }
func (q *shallowQueue) rivalPresent(now time.Duration) bool { return now < q.presentUntil }

// rivalReturns takes a step, and reports whether a rival that was present has filled the queue again.
func (q *shallowQueue) rivalReturns(r reading) bool {
	if !r.empty {
		q.busyAt = r.at
	}
	q.drained = q.drained || r.at-q.busyAt > 5*r.rtt
	if r.queue > shallowTo+r.allowance {
		q.deepAt, q.presentUntil, q.signAt, q.drained = r.at, 0, 0, false
	}
	if r.queue <= shallowFrom+r.allowance {
		q.shortAt = r.at
		return false
	}
	if q.longAt = r.at; r.at-q.shortAt < 80*time.Millisecond { // less than CoDel's interval
		return false
	}
	sign, present := q.drained && q.known(r.at), q.rivalPresent(r.at)
	if q.drained = false; sign {
		q.onSign(r.at)
	}
	return sign && present
}

func (q *shallowQueue) onLoss(now time.Duration) {
	if now-q.longAt < 300*time.Millisecond && now-q.deepAt > minPresence*3/2 {
		q.onSign(now)
		q.presentUntil = max(q.presentUntil, now+minPresence)
	}
}

func (q *shallowQueue) onSign(now time.Duration) {
	if cycle := now - q.signAt; q.signAt > 0 && cycle < maxPresence {
		q.presentUntil = max(q.presentUntil, now+min(max(cycle*3/2, minPresence), maxPresence))
	}
	q.signAt, q.knownUntil = now, now+shallowMemory
}
