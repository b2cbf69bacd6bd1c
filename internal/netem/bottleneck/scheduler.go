package bottleneck

import "slices"

// quantum is what a queue may send in its turn (RFC 8290 section 5.2.4).
const quantum = 1514 // bytes

// A queue holds one flow's packets, or everyone's.
type queue[T any] struct {
	waiting []Packet[T] // from head on
	head    int
	bytes   int
	deficit int
	listed  bool
	codel   codel
}

// A scheduler serves queues in turn, and first those that were empty (RFC 8290
// section 4.2). With one queue it is first in, first out. The zero value is empty.
type scheduler[T any] struct {
	byFlow         map[uint64]*queue[T]
	fresh, old     []*queue[T]
	packets, bytes int
}

// maxQueues is Linux's default. Flows beyond it share a queue.
const maxQueues = 1024

func (s *scheduler[T]) push(flow uint64, p Packet[T]) {
	q := s.byFlow[flow]
	if q == nil && len(s.byFlow) >= maxQueues {
		flow, q = 0, s.byFlow[0]
	}
	if q == nil {
		if q = new(queue[T]); s.byFlow == nil {
			s.byFlow = make(map[uint64]*queue[T])
		}
		s.byFlow[flow] = q
	}
	if !q.listed {
		q.listed, q.deficit, s.fresh = true, quantum, append(s.fresh, q)
	}
	if q.head > len(q.waiting)/2 {
		q.waiting, q.head = q.waiting[:copy(q.waiting, q.waiting[q.head:])], 0
	}
	q.waiting, q.bytes = append(q.waiting, p), q.bytes+p.Size
	s.packets, s.bytes = s.packets+1, s.bytes+p.Size
}

func (s *scheduler[T]) pop(q *queue[T]) Packet[T] {
	p := q.waiting[q.head]
	q.head, q.bytes = q.head+1, q.bytes-p.Size
	s.packets, s.bytes = s.packets-1, s.bytes-p.Size
	return p
}

// next returns the queue whose turn it is. Some packet must be waiting.
func (s *scheduler[T]) next() *queue[T] {
	for {
		list := &s.fresh
		if len(s.fresh) == 0 {
			list = &s.old
		}
		q := (*list)[0]
		empty := q.head == len(q.waiting)
		if q.deficit > 0 && !empty {
			return q
		}
		*list = slices.Delete(*list, 0, 1)
		switch {
		case q.deficit <= 0:
			q.deficit, s.old = q.deficit+quantum, append(s.old, q)
		case list == &s.fresh:
			s.old = append(s.old, q)
		default:
			q.listed = false
		}
	}
}

// longest returns the queue that holds the most. Some packet must be waiting.
func (s *scheduler[T]) longest() *queue[T] {
	return slices.MaxFunc(slices.Concat(s.fresh, s.old), func(a, b *queue[T]) int { return a.bytes - b.bytes })
}
