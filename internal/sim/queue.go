package sim

import "time"

// An eventKey is a place in the order of events.
type eventKey struct {
	at    time.Duration
	order uint64 // breaks ties: first scheduled, first run
}

// An event is something that happens at a set time.
type event struct {
	eventKey
	do func()
}

func (e event) before(other event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// An eventQueue is a binary heap of events, earliest first. It does not use
// container/heap, which would allocate for every packet.
type eventQueue struct {
	heap      []event
	scheduled uint64
}

func (a *eventQueue) due(by time.Duration) bool {
	return len(a.heap) > 0 && a.heap[0].at <= by
}

func (a *eventQueue) nextKey(at time.Duration) eventKey {
	a.scheduled++
	return eventKey{at, a.scheduled}
}

func (a *eventQueue) push(e event) {
	a.heap = append(a.heap, e)
	h := a.heap
	for i := len(h) - 1; i > 0 && h[i].before(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (a *eventQueue) pop() event {
	first, last := a.heap[0], len(a.heap)-1
	a.heap[0] = a.heap[last]
	a.heap = a.heap[:last]
	h := a.heap
	for parent, child := 0, 1; child < len(h); parent, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if h[parent].before(h[child]) {
			break
		}
		h[parent], h[child] = h[child], h[parent]
	}
	return first
}

// A fifo is a first-in, first-out queue in a ring, which allocates only to grow.
type fifo[T any] struct {
	ring      []T // its length is a power of two
	head, len int
}

func (q *fifo[T]) push(v T) {
	if q.len == len(q.ring) {
		grown := make([]T, max(2*q.len, 16))
		n := copy(grown, q.ring[q.head:])
		copy(grown[n:], q.ring[:q.head])
		q.ring, q.head = grown, 0
	}
	q.ring[(q.head+q.len)&(len(q.ring)-1)] = v
	q.len++
}

func (q *fifo[T]) first() *T { return &q.ring[q.head] }

func (q *fifo[T]) pop() T {
	v := q.ring[q.head]
	q.head, q.len = (q.head+1)&(len(q.ring)-1), q.len-1
	return v
}

// An eventStream holds events that are scheduled in order of time, such as one for
// each packet on a wire. Only its first event is in the heap, which keeps the heap
// small.
type eventStream struct {
	eventQueue *eventQueue
	waiting    fifo[eventKey]
	do, next   func()
}

func newEventStream(a *eventQueue, do func()) *eventStream {
	l := &eventStream{eventQueue: a, do: do}
	l.next = l.advance
	return l
}

func (l *eventStream) schedule(at time.Duration) {
	l.waiting.push(l.eventQueue.nextKey(at))
	if l.waiting.len == 1 {
		l.eventQueue.push(event{*l.waiting.first(), l.next})
	}
}

func (l *eventStream) advance() {
	l.waiting.pop()
	if l.waiting.len > 0 {
		l.eventQueue.push(event{*l.waiting.first(), l.next})
	}
	l.do()
}
