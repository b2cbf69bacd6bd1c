package quic

import "slices"

// A span is the bytes of a flow from one offset up to another.
type span struct{ from, to int64 }

// spans are a set of bytes. The zero value is empty.
type spans struct {
	sorted []span // none is empty, and none touches another
	size   int64
}

// first returns the index of the first span that ends at offset or later.
func (s *spans) first(offset int64) int {
	i, _ := slices.BinarySearchFunc(s.sorted, offset, func(have span, offset int64) int {
		if have.to < offset {
			return -1
		}
		return 1
	})
	return i
}

func (s *spans) add(from, to int64) {
	if from >= to {
		return
	}
	first := s.first(from)
	last := first
	for ; last < len(s.sorted) && s.sorted[last].from <= to; last++ {
		joined := s.sorted[last]
		from, to, s.size = min(from, joined.from), max(to, joined.to), s.size-(joined.to-joined.from)
	}
	s.sorted, s.size = slices.Replace(s.sorted, first, last, span{from, to}), s.size+to-from
}

func (s *spans) has(wanted span) bool {
	i := s.first(wanted.to)
	return wanted.from >= wanted.to || i < len(s.sorted) && s.sorted[i].from <= wanted.from
}
