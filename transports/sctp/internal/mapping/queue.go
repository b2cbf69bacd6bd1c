package mapping

import "sync"

type block struct {
	next     *block
	from, to int
	data     [16<<10 - 32]byte // with the fields above, one size class of the allocator
}

var blocks = sync.Pool{New: func() any { return new(block) }}

// A queue holds bytes, and no memory when it is empty.
type queue struct{ first, last *block }

func (q *queue) write(p []byte) {
	for len(p) > 0 {
		if q.last == nil || q.last.to == len(q.last.data) {
			b := blocks.Get().(*block)
			b.next, b.from, b.to = nil, 0, 0
			if q.last == nil {
				q.first = b
			} else {
				q.last.next = b
			}
			q.last = b
		}
		n := copy(q.last.data[q.last.to:], p)
		q.last.to += n
		p = p[n:]
	}
}

func (q *queue) read(p []byte) (n int) {
	for q.first != nil && n < len(p) {
		b := q.first
		copied := copy(p[n:], b.data[b.from:b.to])
		n += copied
		if b.from += copied; b.from == b.to {
			if q.first, b.next = b.next, nil; q.first == nil {
				q.last = nil
			}
			blocks.Put(b)
		}
	}
	return n
}

// pop removes the first element of a list, and clears it for the garbage collector.
func pop[T any](list *[]T) (first T) {
	first, (*list)[0] = (*list)[0], first
	if *list = (*list)[1:]; len(*list) == 0 {
		*list = nil
	}
	return first
}

// A signal wakes every goroutine that waits for a change. Its owner's lock guards it.
type signal struct{ c chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.c == nil {
		s.c = make(chan struct{})
	}
	return s.c
}

func (s *signal) wake() {
	if s.c != nil {
		close(s.c)
		s.c = nil
	}
}
