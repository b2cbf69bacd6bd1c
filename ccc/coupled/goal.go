package coupled

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
)

// aimInterval is how soon a driver hears that time was lost, as in a suspend.
const aimInterval = 100 * time.Millisecond

// aim gives each driver its part of the group's goal.
func (g *Group) aim(now time.Duration) {
	if _, aims := g.bundles[0].driver.(deadline.Controller); !aims || !g.stale && now-g.aimedAt < aimInterval {
		return
	}
	g.aimedAt, g.stale = now, false
	var left time.Duration
	var hasDeadline bool
	var size, claimed ccc.Bytes
	for _, b := range g.bundles {
		b.remaining = 0
		for _, m := range b.members {
			b.remaining, size = b.remaining+m.remaining(), max(size, m.terms.GroupSize)
			if m.terms.Left == nil {
				continue
			}
			if own := m.terms.Left(); !hasDeadline || own < left {
				left, hasDeadline = own, true
			}
		}
		claimed += b.remaining
	}
	// Flows yet to join are taken to spread as the present ones do.
	unclaimed := float64(max(size-g.delivered-claimed, 0))
	for _, b := range g.bundles {
		driver, ok := b.driver.(deadline.Controller)
		if b.aimed = ok && hasDeadline; b.aimed {
			part := float64(b.remaining+1) / float64(claimed+ccc.Bytes(len(g.bundles)))
			driver.Aim(deadline.Goal{Remaining: b.remaining + b.pooled + ccc.Bytes(part*unclaimed), Due: now + left - b.origin, Spread: len(b.members) > 1})
		}
	}
}

// project fills in the outlook: the weight of one bundle, and the finish of the last.
func (g *Group) project(s *Status, own *bundle, now time.Duration) {
	if s.HasDeadline = own.aimed; !own.aimed {
		return
	}
	stuck := false
	for _, b := range g.bundles {
		driver, ok := b.driver.(deadline.Controller)
		if !ok {
			continue
		}
		outlook := driver.Outlook(max(now, b.at) - b.origin)
		if b == own {
			s.Weight = outlook.Weight
		}
		stuck = stuck || outlook.AtRisk && outlook.Finish == 0
		s.HasFinish, s.AtRisk = !stuck && (s.HasFinish || outlook.Finish != 0), s.AtRisk || outlook.AtRisk
		s.FinishIn = max(s.FinishIn, outlook.Finish+b.origin-now)
	}
}
