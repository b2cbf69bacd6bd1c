package mapping

import (
	"fmt"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// lowerEffort is the DSCP of RFC 8622.
const lowerEffort transports.DSCP = 1

// outranks reports whether an association should rather be marked as a than as b. Congestion
// control holds a background flow back in any class, but nothing can help a foreground flow
// whose packets are marked as lower effort.
func outranks(a, b, original assoc.Marking) bool {
	switch {
	case a.Required != b.Required:
		return a.Required
	case a.DSCP == b.DSCP:
		return a.HasDeadline && !b.HasDeadline
	case a.DSCP == lowerEffort || b.DSCP == lowerEffort:
		return b.DSCP == lowerEffort
	default:
		return a.DSCP == original.DSCP
	}
}

// remark gives the association the marking that suits its flows best, or the one that it was
// dialled with if it has none. A DSCP for each flow would reorder the association's packets.
func (s *Session) remark() error {
	best, found := s.config.Marking, false
	for _, slot := range s.slots {
		if f := slot.flow; f != nil && (!found || outranks(f.marking, best, s.config.Marking)) {
			best, found = f.marking, true
		}
	}
	if best == s.marking {
		return nil
	}
	err := s.controllable.Mark(best)
	if err == nil {
		s.marking = best
	}
	return err
}

// Mark changes the DSCP that the flow wants. It fails if that is required and the association
// cannot have it, and with [assoc.ErrFixedMarking] if the association's DSCP is fixed.
func (f *Flow) Mark(settings transports.Settings) error {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.controllable == nil || !s.dialler() {
		return assoc.ErrFixedMarking
	}
	wanted := assoc.MarkingOf(settings)
	for _, slot := range s.slots {
		if other := slot.flow; wanted.Required && other != nil && other != f && other.marking.Required && other.marking.DSCP != wanted.DSCP {
			return fmt.Errorf("another flow of the association requires DSCP %d", other.marking.DSCP)
		}
	}
	before := f.marking
	f.marking, s.remarked = wanted, true
	err := s.remark()
	if err != nil {
		f.marking = before
	}
	return err
}

// DSCP returns the association's DSCP, and whether the flow wants another.
func (f *Flow) DSCP() (dscp transports.DSCP, overruled bool) {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.slotFreed { // the association has gone on without it
		return f.finalDSCP, f.finalOverruled
	}
	return f.Info().Effect.DSCP, f.marking.DSCP != s.marking.DSCP
}
