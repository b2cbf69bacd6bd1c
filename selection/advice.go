package selection

import (
	"context"
	"net/netip"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

// An Adviser holds the policy and the path records for a [Selector] that has
// none of its own, as the daemon does. It is safe for concurrent use.
type Adviser interface {
	// Advise returns one Advice for each endpoint.
	Advise(context.Context, Question) ([]Advice, error)
	// Observe takes what a dial or a flow showed.
	Observe(Observation)
}

// A Question asks how an intent may use some endpoints.
type Question struct {
	Transports []transports.Name
	Properties policy.Properties
	Endpoints  []Endpoint
}

// An Endpoint is an address to dial and a route to it, or one to listen on.
type Endpoint struct {
	Listening bool
	Domain    string
	Address   netip.AddrPort
	// Route has no interface if there is none.
	Route cib.Route
}

// Advice is policy's decision on one endpoint.
type Advice struct {
	Decision policy.Decision
	// Forecasts has an entry for each transport whose path is known.
	Forecasts map[transports.Name]Forecast

	// uid is whom [Knowledge] advised. Advice from another process has none, and
	// is for the user of this one.
	uid    int
	hasUID bool
}

// A Forecast is what ranking needs of a path's record.
type Forecast struct {
	Standing cib.Standing
	RTT      time.Duration
	MTU      int // in bytes, or zero
}

// An Observation is what was seen of a path.
type Observation struct {
	Path cib.PathKey
	// Outcome is zero for a measurement of a flow in use.
	Outcome     cib.Outcome
	Measurement cib.Measurement
}

// RecordIn adds the observation to a CIB.
func (o Observation) RecordIn(base *cib.Base, now time.Time) {
	if o.Outcome == 0 {
		base.Measure(o.Path, o.Measurement, now)
	} else {
		base.Record(o.Path, o.Outcome, o.Measurement, now)
	}
}

func (s *Selector) observe(o Observation, now time.Time) {
	if s.config.Adviser != nil {
		s.config.Adviser.Observe(o)
	} else {
		o.RecordIn(s.config.CIB, now)
	}
}

func (s *Selector) advise(ctx context.Context, w *wish, endpoints []endpoint, now time.Time) ([]Advice, error) {
	q := Question{Transports: w.Transports, Properties: w.asked, Endpoints: make([]Endpoint, len(endpoints))}
	for i, e := range endpoints {
		q.Endpoints[i] = e.Endpoint
	}
	if s.config.Adviser != nil {
		return s.config.Adviser.Advise(ctx, q)
	}
	own := Knowledge{Rules: s.config.Rules, Caller: s.config.Caller, Transports: s.config.Transports, Path: s.config.CIB.Path}
	return own.Advise(ctx, q, now), nil
}
