package overudp

import "slices"

// A span is the numbers from first to last.
type span struct{ first, last tsn }

// A tsnSet is the numbers that have arrived.
type tsnSet struct {
	through tsn    // all up to this one
	spans   []span // in order, and no two touch
}

// search returns the index of the first span that ends at or after t, and whether it holds t.
func (s *tsnSet) search(t tsn) (int, bool) {
	i, _ := slices.BinarySearchFunc(s.spans, t, func(s span, t tsn) int { return int(int32(s.last - t)) })
	return i, i < len(s.spans) && !s.spans[i].first.after(t)
}

func (s *tsnSet) has(t tsn) bool {
	_, found := s.search(t)
	return found || !t.after(s.through)
}

func (s *tsnSet) highest() tsn {
	if len(s.spans) == 0 {
		return s.through
	}
	return s.spans[len(s.spans)-1].last
}

// add takes a number that the set lacks.
func (s *tsnSet) add(t tsn) {
	if t == s.through+1 {
		s.fill(t)
		return
	}
	i, _ := s.search(t)
	joinsBefore, joinsAfter := i > 0 && s.spans[i-1].last+1 == t, i < len(s.spans) && s.spans[i].first == t+1
	switch {
	case joinsBefore && joinsAfter:
		s.spans[i-1].last = s.spans[i].last
		s.spans = slices.Delete(s.spans, i, i+1)
	case joinsBefore:
		s.spans[i-1].last = t
	case joinsAfter:
		s.spans[i].first = t
	default:
		s.spans = slices.Insert(s.spans, i, span{t, t})
	}
}

// fill adds all numbers up to t, which is after through.
func (s *tsnSet) fill(t tsn) {
	s.through = t
	for len(s.spans) > 0 && !s.spans[0].first.after(s.through+1) {
		if s.spans[0].last.after(s.through) {
			s.through = s.spans[0].last
		}
		s.spans = s.spans[1:]
	}
}
