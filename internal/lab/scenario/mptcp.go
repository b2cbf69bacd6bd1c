package scenario

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
)

const (
	burstsCase Case = "bursts"
	pagesCase  Case = "pages"
	bulkCase   Case = "bulk"
	cutCase    Case = "cut"
	returnCase Case = "return"
	swapCase   Case = "swap"
)

var mptcpCases = []Case{burstsCase, pagesCase, bulkCase, cutCase, returnCase, swapCase}

// bestPathTCP is a pseudo-scheduler that stands for plain TCP on the better path.
const bestPathTCP api.Scheduler = "TCP"

// The middles of the ranges in Table 1 of the paper, whose delays are one way.
var (
	wlanLink = netem.Link{Rate: 25 * netem.Mbps, RTT: 30 * time.Millisecond, Buffer: 100 * time.Millisecond}
	umtsLink = netem.Link{Rate: 4 * netem.Mbps, RTT: 140 * time.Millisecond, Buffer: 300 * time.Millisecond}
)

func pairOf(rate netem.Rate, firstMs, secondMs int) [2]netem.Link {
	const buffer = 50 * time.Millisecond
	return [2]netem.Link{{Rate: rate, RTT: time.Duration(firstMs) * time.Millisecond, Buffer: buffer}, {Rate: rate, RTT: time.Duration(secondMs) * time.Millisecond, Buffer: buffer}}
}

// mptcpTrials returns the settings of a case, each without its scheduler.
func mptcpTrials(o Options, c Case) (trials []mptcpTrial) {
	const fast, modest = 100 * netem.Mbps, 20 * netem.Mbps
	t := mptcpTrial{Case: c, Seed: o.Seed, Lead: o.scale(2 * time.Second)}
	pairs, variants := [][2]netem.Link{pairOf(modest, 10, 100)}, []mptcpVariant{{}}
	switch c {
	case burstsCase:
		t.Repeats = int(max(o.scale(7), 1))
		pairs = [][2]netem.Link{pairOf(fast, 10, 10), pairOf(fast, 10, 40), pairOf(fast, 40, 10), pairOf(fast, 10, 100), pairOf(fast, 100, 10)}
	case pagesCase:
		t.Repeats, pairs = int(max(o.scale(2), 1)), [][2]netem.Link{{wlanLink, umtsLink}}
	case bulkCase:
		t.Window, variants = o.scale(4*time.Second), []mptcpVariant{{Greedy: true}}
		pairs = [][2]netem.Link{pairOf(fast, 10, 10), pairOf(fast, 10, 100), {wlanLink, umtsLink}}
	case cutCase:
		t.Window, variants = o.scale(3*time.Second), []mptcpVariant{{}, {Down: true}, {Greedy: true}, {Greedy: true, Down: true}}
	case returnCase:
		t.Outage, t.Window, variants = o.scale(3*time.Second), o.scale(5*time.Second), []mptcpVariant{{}, {Down: true}}
	default:
		t.Window = o.scale(4 * time.Second)
	}
	if len(o.Links) > 0 {
		pairs = [][2]netem.Link{{o.Links[0], o.Links[1]}}
	}
	for _, t.Links = range pairs {
		for _, t.mptcpVariant = range variants {
			trials = append(trials, t)
		}
	}
	return trials
}

func runMPTCP(ctx context.Context, o Options, r *Result) error {
	if len(o.Links) != 0 && len(o.Links) != 2 {
		return errors.New("it has two paths: give two links, the one to dial on first, or none")
	}
	for _, c := range o.Cases {
		for _, t := range mptcpTrials(o, c) {
			setting := fmt.Sprintf("%s: %v + %v", c, t.Links[0], t.Links[1])
			_, _ = fmt.Fprintln(o.Out, setting, t.variant()) // only progress
			outcomes, err := t.compare(ctx, o)
			if ctx.Err() != nil {
				return context.Cause(ctx)
			} else if err != nil {
				r.Failures = append(r.Failures, fmt.Sprintf("%s: %v", setting, err))
				continue
			}
			doubtful := false
			for _, outcome := range outcomes {
				r.Accuracy.add(outcome.Accuracy)
				r.note("This machine's default congestion control is %s.", outcome.DefaultCongestion)
				doubtful = doubtful || outcome.Accuracy.Doubtful()
			}
			for _, f := range t.figures(outcomes, r) {
				f.Setting, f.Doubtful = setting, doubtful
				r.add(f)
			}
		}
	}
	return nil
}

// compare runs the trial with STTF and with each baseline, side by side as far
// as the load allows.
func (t mptcpTrial) compare(ctx context.Context, o Options) (comparison, error) {
	schedulers := []api.Scheduler{api.STTF, api.KernelScheduler, api.LowestRTT, api.BLEST}
	if !t.changes() { // TCP would not survive a change
		schedulers = append(schedulers, bestPathTCP)
	}
	atOnce := len(schedulers)
	if t.Greedy {
		atOnce = int(max(o.Load/(t.Links[0].Rate+t.Links[1].Rate+3*labLoad), 1))
	}
	if o.Parallel > 0 {
		atOnce = min(atOnce, o.Parallel)
	}
	outcomes, errs := make([]mptcpOutcome, len(schedulers)), make([]error, len(schedulers))
	var running sync.WaitGroup
	places := make(chan struct{}, atOnce)
	for i, scheduler := range schedulers {
		places <- struct{}{}
		own := t
		own.Scheduler, own.Phase = scheduler, burstPeriod*time.Duration(i)/time.Duration(len(schedulers))
		running.Go(func() {
			defer func() { <-places }()
			if outcomes[i], errs[i] = callCopy[mptcpOutcome](ctx, netem.Isolate, mptcpLab, own); errs[i] != nil {
				errs[i] = fmt.Errorf("%s: %w", scheduler, errs[i])
			}
		})
	}
	running.Wait()
	all := make(comparison)
	for i, scheduler := range schedulers {
		all[scheduler] = outcomes[i]
	}
	return all, errors.Join(errs...)
}
