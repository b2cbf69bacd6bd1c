package selection

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/cib"
)

// An Explanation is what a dial would do now.
type Explanation struct {
	// Candidates are in the order of the race.
	Candidates []Ranked
	Dropped    []Drop
}

// Ranked is a candidate, and its place in the race.
type Ranked struct {
	*Candidate
	// Standing is what the CIB remembers of its path.
	Standing cib.Standing
	// Start is when it would start, if those before it stayed silent.
	Start time.Duration
}

// Explain resolves address and ranks the candidates, but connects to none.
// That policy leaves none is no error.
func (s *Selector) Explain(ctx context.Context, address string, intent Intent) (Explanation, error) {
	r, err := s.newRace(ctx, address, intent)
	if err != nil {
		return Explanation{}, &Error{Op: "explain", Address: address, Err: err}
	}
	for _, a := range r.resolveAll(ctx) {
		r.add(ctx, a, time.Now())
	}
	if r.adviceErr != nil {
		return Explanation{}, &Error{Op: "explain", Address: address, Err: r.adviceErr}
	}
	if !r.answered {
		return Explanation{}, &Error{Op: "explain", Address: address, Err: r.lookupErr}
	}
	explanation := Explanation{Dropped: r.dropped}
	var start time.Duration
	for i, e := range r.waiting {
		if i > 0 {
			start += gap(r.waiting[i-1], e, r.entrants)
		}
		candidate := *e.Candidate // dials share the original
		candidate.Unmet = slices.Clone(candidate.Unmet)
		explanation.Candidates = append(explanation.Candidates, Ranked{Candidate: &candidate, Standing: e.standing, Start: start})
	}
	return explanation, nil
}

func (r *race) resolveAll(ctx context.Context) []answer {
	if r.target.literal.IsValid() {
		return []answer{{addresses: []netip.Addr{r.target.literal}}}
	}
	lookups := networks(&r.request, r.target.host)
	answers := make([]answer, len(lookups))
	var all sync.WaitGroup
	for i, network := range lookups {
		all.Go(func() { answers[i] = r.selector.resolve(ctx, &r.request, network, r.target.host) })
	}
	all.Wait()
	return answers
}
