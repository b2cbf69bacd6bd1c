package scenario

import (
	"fmt"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/netem/bottleneck"
)

const linksCase Case = "links"

// onLinks returns a case whose deadline needs a percentage of a radio, LTE or FQ-CoDel
// link. A single run has no target; the target is for the share of all runs that end
// in time.
func onLinks(rivals, percent int, allowed time.Duration) part {
	links := append(traceLinks(nil), radioLink(quietBursts), radioLink(busyBursts), queueLink(bottleneck.FQCoDel, false))
	return part{linksCase, links, false, func(b bench) experiment {
		if b.link.Trace != "" && b.subject.direction() == Upload { // a trace is only for the way down
			return experiment{report: func([]outcome, *Result) error { return nil }}
		}
		allowed := b.o.scale(allowed)
		r := b.deadlineTrialBehind(rivals, b.seededStart(percent, allowed), allowed, scriptFlow{Size: bytesOf(b.link, percent, allowed)})
		variant := fmt.Sprintf("%d%% for %.3g s beside %d", percent, allowed.Seconds(), rivals)
		return b.versus(variant, r.trial, r.baseline(), func(got, base outcome) []Figure {
			f := r.finish(got, base)
			f.Target = nil
			return []Figure{f}
		})
	}}
}

func (r *Result) addPunctualityOnLinks() {
	var runs, inTime int
	for _, f := range eachRun(r.Figures) {
		if !strings.HasPrefix(f.Name, string(linksCase)) {
			continue
		}
		if runs++; !f.Value.Over && f.Value.Number <= 100 {
			inTime++
		}
	}
	if runs > 0 {
		r.add(Figure{
			Setting: fmt.Sprintf("all %d runs of the case %s", runs, linksCase), Name: "end by the deadline",
			Value: share(inTime, runs), Raw: new(count(inTime, Runs)), Target: &Target{AtLeast, 95},
		})
	}
}
