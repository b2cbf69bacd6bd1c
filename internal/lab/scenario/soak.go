package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/lab/soak"
	"github.com/neat-go/neat/internal/netem"
)

const (
	soakDuration = 10 * time.Minute
	// A shorter run than fullSoak is [soak.Plan.Brief].
	fullSoak = time.Minute
	// A run of at least longSoak completes each combination many times in its last phase,
	// even on a busy machine.
	longSoak = 5 * time.Minute
)

var soakLinks = []netem.Link{
	{Rate: 20 * netem.Mbps, RTT: 4 * time.Millisecond, Buffer: 30 * time.Millisecond},
	{Rate: 10 * netem.Mbps, RTT: 20 * time.Millisecond, Buffer: 50 * time.Millisecond},
}

// The cases of the soak scenario.
const (
	loadCase   Case = "load"
	scaleCase  Case = "scale"
	limitsCase Case = "limits"
)

func runSoak(ctx context.Context, o Options, r *Result) error {
	if len(o.Links) != len(soakLinks) {
		return errors.New("it has two paths: give --link twice, or not at all")
	}
	// A case that fails leaves the figures of the others.
	for _, name := range o.Cases {
		run := map[Case]func(context.Context, Options, *Result) error{loadCase: runLoad, scaleCase: runScale, limitsCase: runLimits}[name]
		if err := run(ctx, o, r); ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			r.Failures = append(r.Failures, fmt.Sprintf("%s: %v", name, err))
		}
	}
	return nil
}

func runLoad(ctx context.Context, o Options, r *Result) error {
	_, _ = fmt.Fprintf(o.Out, "%v under load, and then until all is at rest\n", o.Duration)
	found, err := callCopy[soak.Findings](ctx, withProgress(o.Out), soakLab, soak.Plan{Duration: o.Duration, Links: [2]netem.Link(o.Links), Seed: o.Seed, Brief: o.Duration < fullSoak})
	if err == nil {
		reportSoak(found, o.Duration >= longSoak, r)
	}
	return err
}

// progressFile is the descriptor on which a lab reports its progress.
const progressFile = 3

func withProgress(out io.Writer) runner {
	return func(cmd *exec.Cmd) error {
		reader, writer, err := os.Pipe()
		if err != nil {
			return err
		}
		defer reader.Close()
		var copying sync.WaitGroup
		defer copying.Wait()
		defer writer.Close()
		copying.Go(func() { _, _ = io.Copy(out, reader) })
		cmd.ExtraFiles = []*os.File{writer}
		return netem.Isolate(cmd)
	}
}

// reporting gives a lab's job the descriptor of [withProgress].
func reporting[Request, Answer any](job func(Request, context.Context, io.Writer) (Answer, error)) func(Request, context.Context) (Answer, error) {
	return func(order Request, ctx context.Context) (Answer, error) {
		return job(order, ctx, os.NewFile(progressFile, "progress"))
	}
}

func reportSoak(found soak.Findings, long bool, r *Result) {
	r.Tallies = map[string]map[string]int{"errors": found.Causes, "completions": {}}
	if !found.EBPF {
		r.note("Without root there is no eBPF, so its datapath and vulture are left out.")
	}
	if !found.KernelSCTP {
		r.note("This kernel has no SCTP, so only SCTP over UDP ran.")
	}
	some := &Target{AtLeast, 1}
	// none adds a figure that must be zero. If it is not, a note lists what was counted.
	none := func(setting, name string, t soak.Tally) {
		r.add(Figure{Setting: setting, Name: name, Value: count(t.Total(), Things), Target: &Target{AtMost, 0}})
		if t.Total() > 0 {
			r.note("%s, %s: %v", setting, name, t)
		}
	}
	hanging := soak.Tally{}
	for _, h := range found.Processes {
		for what, n := range h.After.Open {
			hanging[what+" of the "+h.Process] = n
		}
	}
	r.add(Figure{Setting: "transfers", Name: "completed", Value: count(found.Completed, Things), Raw: new(megabytes(found.Bytes)), Target: some})
	r.add(Figure{Setting: "transfers", Name: "broken, with an error", Value: count(found.Broken, Things)})
	r.add(Figure{Setting: "transfers", Name: "of those, by a trouble", Value: count(found.Faulted, Things), Target: some})
	r.add(Figure{Setting: "transfers", Name: "not opened, with an error", Value: count(found.Refused, Things)})
	none("transfers", "with a wrong checksum", found.Corrupt)
	none("transfers", "cut short with a clean end", found.Truncated)
	none("transfers", "hanging", hanging)
	none("transfers", "failed before any trouble", found.BeforeFaults)
	reportCarried(found.Carried, r)
	reportCombinations(found.Combinations, long, r)
	for _, name := range slices.Sorted(maps.Keys(found.Events)) {
		r.add(Figure{Setting: "troubles", Name: name, Value: count(found.Events[name], Things)})
	}
	none("troubles", "after which the daemon went wrong", found.Mishandled)
	r.add(Figure{
		Setting: "daemons that have ended", Name: "eBPF objects in the kernel", Value: count(found.Remains.Total(), Things), Target: &Target{AtMost, 0},
		Baseline: Baseline{"before", count(found.Orphaned, Things)},
	})
	for _, h := range found.Processes {
		reportProcess(h, r)
	}
	r.Charts = soakCharts(found)
}

func reportCarried(carried map[string]soak.Usage, r *Result) {
	for _, trait := range slices.Sorted(maps.Keys(carried)) {
		usage := carried[trait]
		f := Figure{
			Setting: "completed, by the flow's report", Name: trait, Value: count(usage.Completed, Things),
			Baseline: Baseline{"broken by a trouble", count(usage.Faulted, Things)},
		}
		if usage.Wanted {
			f.Target = &Target{AtLeast, 1}
		}
		r.add(f)
	}
}

func reportCombinations(all []soak.Combination, long bool, r *Result) {
	var ever, last int
	for _, c := range all {
		r.Tallies["completions"][c.Name] = c.Completed
		if ever, last = ever+min(c.Completed, 1), last+min(c.Last, 1); c.Completed == 0 || long && c.Last == 0 {
			r.note("%s did not complete: %s", c.Name, c.Cause)
		}
	}
	every := &Target{AtLeast, float64(len(all))}
	r.add(Figure{Setting: "combinations", Name: "completed", Value: count(ever, Things), Target: every})
	if !long {
		every = nil
	}
	r.add(Figure{Setting: "combinations", Name: "completed in the last stretch", Value: count(last, Things), Target: every})
}

func reportProcess(h soak.ProcessUsage, r *Result) {
	var peak soak.Sample
	for _, s := range h.Samples {
		peak = soak.Sample{Goroutines: max(peak.Goroutines, s.Goroutines), Descriptors: max(peak.Descriptors, s.Descriptors), EBPF: max(peak.EBPF, s.EBPF), Heap: max(peak.Heap, s.Heap)}
	}
	add := func(name string, before, after, peak Quantity, limit float64) {
		r.add(Figure{
			Setting: h.Process + ", at rest", Name: name, Value: after, Target: &Target{AtMost, limit},
			Baseline: Baseline{"before", before}, Others: []Baseline{{"at the peak", peak}},
		})
	}
	tally := func(name string, before, after soak.Tally, peak int) {
		add(name, count(before.Total(), Things), count(after.Total(), Things), count(peak, Things), float64(before.Total()))
		if after.Total() > before.Total() {
			r.note("The %s has more %s: %v", h.Process, name, after.Beyond(before))
		}
	}
	tally("goroutines", h.Before.Goroutines, h.After.Goroutines, peak.Goroutines)
	tally("descriptors", h.Before.Descriptors, h.After.Descriptors, peak.Descriptors)
	tally("eBPF objects", h.Before.EBPF, h.After.EBPF, peak.EBPF)
	add("live heap", megabytes(h.Before.Heap), megabytes(h.After.Heap), megabytes(peak.Heap), math.Ceil(100*megabytes(h.Before.Heap+soak.HeapAllowance).Number)/100)
}

func soakCharts(found soak.Findings) []Chart {
	const x = "time (s)"
	lines := []Line{{Name: "completed", Kind: Subject}, {Name: "broken", Kind: Other}, {Name: "not opened", Kind: Other}}
	for _, m := range found.Timeline {
		for i, n := range []int{m.Completed, m.Broken, m.Refused} {
			lines[i].Points = append(lines[i].Points, Point{m.At.Seconds(), float64(n)})
		}
	}
	charts := []Chart{{Title: "transfers", X: x, Y: "so far", Lines: lines}}
	for i, name := range []string{"goroutines", "descriptors", "eBPF objects", "live heap (MB)"} {
		// The clients are added up, since each has a sample at each moment.
		lines := []Line{{Name: "clients", Kind: Subject}, {Name: "server", Kind: Subject}, {Name: "last daemon", Kind: Subject}}
		for _, h := range found.Processes {
			line := &lines[map[string]int{"server": 1, "daemon": 2}[h.Process]]
			for at, s := range h.Samples {
				if at == len(line.Points) {
					line.Points = append(line.Points, Point{s.At.Seconds(), 0})
				}
				line.Points[at][1] += []float64{float64(s.Goroutines), float64(s.Descriptors), float64(s.EBPF), megabytes(s.Heap).Number}[i]
			}
		}
		charts = append(charts, Chart{Title: name, X: x, Y: name, Lines: lines})
	}
	return charts
}
