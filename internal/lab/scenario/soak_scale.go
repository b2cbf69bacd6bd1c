package scenario

import (
	"context"
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/lab/soak"
	"github.com/neat-go/neat/internal/netem"
)

// usualScale is about a tenth of what the limits allow one user.
var usualScale = soak.Scale{Flows: 200, Policies: 900, Paths: 400}

const (
	// growthSlack allows for the error of a ratio of two measurements. Work that
	// grows with the square would give up to 100 times.
	growthSlack = 1.25
	// quickRefusal is the longest that the refusal of oversized input may take.
	quickRefusal = time.Second
)

func runScale(ctx context.Context, o Options, r *Result) error {
	_, _ = fmt.Fprintf(o.Out, "The usual numbers, and %d times those\n", soak.Factor)
	all, err := callCopy[[]soak.Growth](ctx, withProgress(o.Out), scaleLab, usualScale)
	reportGrowth(all, r)
	return err
}

func reportGrowth(all []soak.Growth, r *Result) {
	for _, g := range all {
		setting, usual := fmt.Sprint(soak.Factor*g.Count, " ", g.Workload), fmt.Sprint("for ", g.Count)
		linear := &Target{AtMost, soak.Factor * growthSlack}
		r.add(Figure{
			Setting: setting, Name: "CPU time", Value: ratio(g.Large.CPU, g.Usual.CPU), Raw: new(millis(g.Large.CPU)),
			Baseline: Baseline{usual, millis(g.Usual.CPU)}, Target: linear,
		})
		r.add(Figure{
			Setting: setting, Name: "memory", Value: ratio(g.Large.Memory, g.Usual.Memory), Raw: new(megabytes(g.Large.Memory)),
			Baseline: Baseline{usual, megabytes(g.Usual.Memory)}, Target: linear,
		})
	}
}

func runLimits(ctx context.Context, o Options, r *Result) error {
	_, _ = fmt.Fprintln(o.Out, "Input at each limit, and past it")
	all, err := callCopy[[]soak.Refusal](ctx, netem.Isolate, limitsLab, soak.Limits{})
	if err == nil {
		reportRefusals(all, r)
	}
	return err
}

func reportRefusals(all []soak.Refusal, r *Result) {
	var kept int
	var slowest soak.Refusal
	for _, refusal := range all {
		if refusal.Fault == "" {
			kept++
		} else {
			r.note("The limit on %s: %s", refusal.Limit, refusal.Fault)
		}
		if refusal.Took > slowest.Took {
			slowest = refusal
		}
		if r.Refusals == nil {
			r.Refusals = make(map[string]string)
		}
		r.Refusals[refusal.Limit] = refusal.Error
	}
	r.add(Figure{Setting: "limits", Name: "that hold, and say so", Value: count(kept, Things), Target: &Target{AtLeast, float64(len(all))}})
	r.add(Figure{Setting: "limits", Name: "slowest refusal", Value: millis(slowest.Took), Target: &Target{AtMost, milliseconds(quickRefusal)}})
	r.note("The slowest refusal was for %s.", slowest.Limit)
}
