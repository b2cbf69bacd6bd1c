// Package bottleneck models one direction of a link: its queue, its rate, and a
// radio's bursts. It has no clock, so the simulator drives it in virtual time and the
// emulator in real time. Propagation, jitter and random loss are left to them.
package bottleneck

import (
	"math/rand/v2"
	"time"
)

// A Discipline decides which packets wait, and which are dropped.
type Discipline string

// The disciplines.
const (
	DropTail Discipline = ""
	CoDel    Discipline = "codel"    // RFC 8289
	FQCoDel  Discipline = "fq-codel" // RFC 8290
	PIE      Discipline = "pie"      // RFC 8033
	// Policer has no queue. It passes packets while a token bucket lasts.
	Policer Discipline = "policer"
)

// Disciplines lists them all.
var Disciplines = []Discipline{DropTail, CoDel, FQCoDel, PIE, Policer}

const (
	mtu = 1500 // bytes
	// policerBurst is the depth of a policer's bucket, at its rate.
	policerBurst = 50 * time.Millisecond
)

// A Config describes a link. The zero value passes every packet at once.
type Config struct {
	// BitsPerSecond counts whole packets. Zero means no limit.
	BitsPerSecond float64
	// Buffer is the size of the queue, as the time that it takes to drain at that rate.
	Buffer time.Duration
	Queue  Discipline
	// ECN has CoDel, FQ-CoDel and PIE mark a packet that allows it, and not drop it.
	ECN bool
	// Bursts is the mean wait for a radio's next delivery opportunity. All packets that
	// have passed the rate limit by then are delivered at once.
	Bursts time.Duration
	// Trace, if set, takes the place of the rate, which then only sizes the
	// buffer. A policer ignores it.
	Trace *Trace
}

func (c Config) bytesIn(d time.Duration) float64 { return c.BitsPerSecond / 8 * d.Seconds() }

// A Packet carries the caller's data over a link.
type Packet[T any] struct {
	Data T
	Size int // bytes
	// Flow tells FQ-CoDel's queues apart.
	Flow uint64
	// Markable allows the link to set Marked.
	Markable, Marked bool
	// Waited is the packet's time in the queue. It is set when the packet leaves.
	Waited time.Duration

	arrived time.Duration
}

// A Link is one direction of a bottleneck. Its callers give the time, on any
// scale that starts at zero. It is not safe for concurrent use.
type Link[T any] struct {
	config  Config
	deliver func(Packet[T], time.Duration)
	drop    func(Packet[T])
	// The radio has its own random source, so that the queue's draws do not move the bursts.
	random, radio *rand.Rand

	now         time.Duration
	queues      scheduler[T]
	pie         pie
	cursor      traceCursor
	busyUntil   time.Duration
	spent       float64       // bytes taken from the policer's bucket
	opportunity time.Duration // the radio's next delivery opportunity
}

// New returns an idle link. It calls deliver when a packet's transmission begins,
// with the time at which that packet will have crossed; those times never go back.
// It calls drop for every other packet. Neither may call the link.
func New[T any](config Config, seed uint64, deliver func(p Packet[T], crossed time.Duration), drop func(Packet[T])) *Link[T] {
	//nolint:gosec // Runs must be repeatable.
	return &Link[T]{config: config, deliver: deliver, drop: drop, random: rand.New(rand.NewPCG(seed, 0)), radio: rand.New(rand.NewPCG(seed, 1))}
}

// Change applies another configuration from now on, also to the packets that wait.
func (l *Link[T]) Change(now time.Duration, config Config) {
	l.Advance(now)
	if config.Trace != l.config.Trace {
		l.cursor = traceCursor{}
	}
	l.config = config
}

// Clear forgets the packets that wait, and returns their number.
func (l *Link[T]) Clear() int {
	n := l.queues.packets
	l.queues, l.busyUntil = scheduler[T]{}, l.now
	return n
}

// Backlog returns the bytes that wait.
func (l *Link[T]) Backlog() int { return l.queues.bytes }

// Next returns when [Link.Advance] will next have work, if any packet waits.
func (l *Link[T]) Next() (at time.Duration, waiting bool) { return l.busyUntil, l.queues.packets > 0 }

// Advance transmits the packets whose turn has come. Calling it late changes no result.
func (l *Link[T]) Advance(now time.Duration) { l.advance(now, now) }

func (l *Link[T]) advance(lastTurn, now time.Duration) {
	for l.queues.packets > 0 && l.busyUntil <= lastTurn {
		l.updatePIE(l.busyUntil)
		if p, ok := l.dequeue(l.busyUntil); ok {
			l.transmit(p, l.busyUntil)
		}
	}
	if now > l.now {
		l.updatePIE(now)
		l.spent, l.now = max(l.spent-l.config.bytesIn(now-l.now), 0), now
	}
}

// Offer takes a packet that arrives now. A time before that of the previous call
// counts as the time of that call.
func (l *Link[T]) Offer(now time.Duration, p Packet[T]) {
	l.advance(now-1, now) // the packet cannot use room that is freed only at this very moment
	p.arrived = l.now
	switch limit := l.config.bytesIn(l.config.Buffer); {
	case l.config.Queue == Policer && l.config.BitsPerSecond > 0:
		l.police(p)
	case l.queues.packets == 0 && l.busyUntil <= l.now, l.config.BitsPerSecond == 0:
		l.enqueue(p)
		l.busyUntil = max(l.busyUntil, l.now)
		l.Advance(l.now)
	case l.config.Queue == FQCoDel:
		for l.enqueue(p); float64(l.queues.bytes) > limit; {
			l.drop(l.queues.pop(l.queues.longest()))
		}
	case float64(l.queues.bytes+p.Size) > limit:
		l.drop(p)
	case l.config.Queue == PIE && l.pie.shouldDrop(l.queues.bytes, l.random) && (!l.pie.marks() || !l.mark(&p)):
		l.drop(p)
	default:
		l.enqueue(p)
	}
}

func (l *Link[T]) enqueue(p Packet[T]) {
	var flow uint64
	if l.config.Queue == FQCoDel {
		flow = p.Flow
	}
	l.queues.push(flow, p)
}

func (l *Link[T]) dequeue(now time.Duration) (p Packet[T], ok bool) {
	for l.queues.packets > 0 {
		q := l.queues.next()
		p = l.queues.pop(q)
		p.Waited = now - p.arrived
		managed := l.config.Queue == CoDel || l.config.Queue == FQCoDel
		if !managed || !q.codel.shouldDrop(now, p.Waited, l.queues.bytes) || l.mark(&p) {
			q.deficit -= p.Size
			return p, true
		}
		l.drop(p)
	}
	return p, false
}

func (l *Link[T]) mark(p *Packet[T]) bool {
	p.Marked = l.config.ECN && p.Markable
	return p.Marked
}

func (l *Link[T]) updatePIE(now time.Duration) {
	if l.config.Queue == PIE {
		l.pie.advance(now, l.queues.packets == 0)
	}
}

func (l *Link[T]) police(p Packet[T]) {
	if l.spent+float64(p.Size) > max(l.config.bytesIn(policerBurst), 2*mtu) {
		l.drop(p)
		return
	}
	l.spent += float64(p.Size)
	l.release(p, max(l.now, l.busyUntil))
}

func (l *Link[T]) transmit(p Packet[T], now time.Duration) {
	switch l.pie.waited = p.Waited; {
	case l.config.Trace != nil:
		l.busyUntil = l.cursor.carry(l.config.Trace, now, p.Size)
	case l.config.BitsPerSecond > 0:
		l.busyUntil = now + time.Duration(float64(p.Size)*8*float64(time.Second)/l.config.BitsPerSecond)
	}
	l.release(p, l.busyUntil)
}

// release delivers a packet that has passed the rate limit, at the radio's next
// opportunity. The opportunities do not depend on the traffic, so two links with the
// same seed have the same ones.
func (l *Link[T]) release(p Packet[T], at time.Duration) {
	for l.config.Bursts > 0 && l.opportunity < at {
		l.opportunity += time.Duration(l.radio.ExpFloat64()*float64(l.config.Bursts)) + 1
	}
	l.deliver(p, max(at, l.opportunity))
}
