package engine

import (
	"context"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
)

// An adviser is the host's policy and memory, as one caller gets them.
type adviser struct {
	engine *Engine
	caller peer.Identity
}

func (a adviser) Advise(ctx context.Context, q selection.Question) ([]selection.Advice, error) {
	config := &a.engine.config
	knowledge := selection.Knowledge{
		Rules:      config.Rules(),
		Caller:     policy.Caller{UID: a.caller.UID, Executable: a.caller.Executable},
		Transports: stack.Transports,
		Path:       func(key cib.PathKey, now time.Time) cib.Path { return config.Memory.Path(a.caller.UID, key, now) },
	}
	return knowledge.Advise(ctx, q, time.Now()), nil
}

func (a adviser) Observe(o selection.Observation) {
	if memory := a.engine.config.Memory; o.Outcome == 0 {
		memory.Measure(a.caller.UID, o.Path, o.Measurement, time.Now())
	} else {
		memory.Record(a.caller.UID, o.Path, o.Outcome, o.Measurement, time.Now())
	}
}
