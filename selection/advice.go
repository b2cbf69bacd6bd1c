package selection

import (
	"context"
	"time"

	"github.com/neat-go/neat/internal/advice"
)

func (s *Selector) observe(o advice.Observation, now time.Time) {
	if s.config.Adviser != nil {
		s.config.Adviser.Observe(o)
	} else {
		o.RecordIn(s.config.CIB, now)
	}
}

func (s *Selector) advise(ctx context.Context, req *request, endpoints []endpoint, now time.Time) ([]advice.Answer, error) {
	q := advice.Question{Transports: req.Transports, Properties: req.asked, Endpoints: make([]advice.Endpoint, len(endpoints))}
	for i, e := range endpoints {
		q.Endpoints[i] = e.Endpoint
	}
	if s.config.Adviser != nil {
		return s.config.Adviser.Advise(ctx, q)
	}
	own := advice.Evaluator{Rules: s.config.Rules, Caller: s.config.Caller, Transports: s.config.Transports, Path: s.config.CIB.Path}
	return own.Advise(ctx, q, now), nil
}
