package scenario

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const (
	// loadPerCore keeps a core about half busy, so that emulators wake on time.
	loadPerCore = 500 * netem.Mbps
	// Beyond maxCores, trials contend for the kernel's locks and memory.
	maxCores = 16
	// labLoad is what a trial's wake-ups and pings cost, as a link rate.
	labLoad = 60 * netem.Mbps
	// flowLoad is the cost of controlling one more flow. Beyond steppedFlows flows the
	// cost stops growing, since each is then stepped less often.
	flowLoad, steppedFlows = 4 * netem.Mbps, 45
	// stagger keeps labs from being built, and flows from starting, all at once.
	stagger = 100 * time.Millisecond
	// progressInterval is the least time between lines of progress.
	progressInterval = time.Minute
)

// DefaultLoad returns the [Options.Load] that this machine keeps up with.
func DefaultLoad() netem.Rate { return loadPerCore * netem.Rate(min(runtime.GOMAXPROCS(0), maxCores)) }

// load returns how much of the limit a trial takes. One that is bound by the
// CPU takes all.
func (t trial) load(limit netem.Rate) netem.Rate {
	rate := t.Link.RateTo(t.Direction.way(false))
	if t.Veth || rate == 0 {
		return limit
	}
	if t.Script != nil && t.Script.Detour != nil {
		rate += t.Script.Detour.Rate
	}
	if t.Script != nil && t.Script.Subject != nil {
		rate += flowLoad * netem.Rate(min(len(t.Script.Flows)-1, steppedFlows))
	}
	if t.Change != nil {
		rate = max(rate, t.Change.Rate)
	}
	if slices.ContainsFunc(t.Flows, func(f flow) bool { return f.Reverse }) {
		rate += max(rate, t.Link.RateTo(t.Direction.way(true))) + labLoad/2
	}
	if t.App != nil {
		rate += t.App.Rate
	}
	return min(rate+labLoad, limit)
}

// length estimates the time that a trial takes.
func (t trial) length() time.Duration {
	if t.Script != nil {
		return scriptLead + t.Link.RTT + cmp.Or(t.Script.Expected, t.Duration) + t.lastPing()
	}
	steps, measured := max(len(t.Flows), 1), t.Duration
	if t.Change != nil {
		steps++
	}
	if f := t.Fetches; f.Count > 0 {
		steps++
		each := f.Pause + 5*(t.Link.RTT+t.Link.Buffer/2)
		if t.Link.Rate > 0 {
			each += 2 * 8 * time.Duration(f.Size) * time.Second / time.Duration(t.Link.Rate)
		}
		measured = max(measured, time.Duration(f.Count)*each)
	}
	return idleTime + time.Duration(steps-1)*t.HeadStart + measured + t.Tail + 2*t.Link.RTT + t.Link.Buffer
}

// A job is a trial and, once it has run, what came of it.
type job struct {
	trial   trial
	outcome outcome
	err     error
}

// runJobs runs as many jobs at a time as the options allow, the longest first. If a
// trial of plain TCP fails, the lab itself is at fault, and all jobs are cancelled.
func runJobs(ctx context.Context, o Options, jobs []*job) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	waiting := slices.SortedStableFunc(slices.Values(jobs), func(a, b *job) int {
		return cmp.Or(cmp.Compare(b.trial.length(), a.trial.length()), cmp.Compare(b.trial.Link.Rate, a.trial.Link.Rate))
	})
	if len(jobs) > 0 {
		_, _ = fmt.Fprintf(o.Out, "%d trials, about %v\n", len(jobs), estimate(o, jobs))
	}

	done := make(chan *job, len(jobs))
	free, running, lastProgress := o.Load, 0, time.Now()
	for running > 0 || len(waiting) > 0 && ctx.Err() == nil {
		next := slices.IndexFunc(waiting, func(j *job) bool { return j.trial.load(o.Load) <= free })
		if next >= 0 && ctx.Err() == nil && (o.Parallel == 0 || running < o.Parallel) {
			j := waiting[next]
			waiting = slices.Delete(waiting, next, next+1)
			free, running = free-j.trial.load(o.Load), running+1
			go func() {
				j.outcome, j.err = j.trial.isolated(ctx)
				if j.err != nil && !j.trial.hasSubject() {
					fail(fmt.Errorf("baseline on %v: %w", j.trial.Link, j.err))
				}
				done <- j
			}()
			time.Sleep(stagger)
			continue
		}
		if running == 0 {
			continue // cancelled just now
		}
		free, running = free+(<-done).trial.load(o.Load), running-1
		if time.Since(lastProgress) > progressInterval {
			lastProgress = time.Now()
			_, _ = fmt.Fprintf(o.Out, "  %d done\n", len(jobs)-len(waiting)-running)
		}
	}
	return context.Cause(ctx)
}

// estimate assumes that the jobs pack nearly without gaps.
func estimate(o Options, jobs []*job) time.Duration {
	var longest, total time.Duration
	for _, j := range jobs {
		part := float64(j.trial.load(o.Load)) / float64(o.Load)
		if o.Parallel > 0 {
			part = max(part, 1/float64(o.Parallel))
		}
		longest = max(longest, j.trial.length())
		total += time.Duration(1.1 * part * float64(j.trial.length()))
	}
	return max(longest, total).Round(time.Second)
}
