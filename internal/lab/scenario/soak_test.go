package scenario

import (
	"testing"
	"time"

	"github.com/neat-go/neat/internal/lab/soak"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestEachFaultOfASoakIsAMiss(t *testing.T) {
	one := soak.Tally{"thing": 1}
	for name, spoil := range map[string]func(*soak.Findings){
		"":                                  func(*soak.Findings) {},
		"with a wrong checksum":             func(f *soak.Findings) { f.Corrupt = one },
		"cut short with a clean end":        func(f *soak.Findings) { f.Truncated = one },
		"failed before any trouble":         func(f *soak.Findings) { f.BeforeFaults = one },
		"of those, by a trouble":            func(f *soak.Findings) { f.Faulted = 0 },
		"after which the daemon went wrong": func(f *soak.Findings) { f.Mishandled = one },
		"transport tcp":                     func(f *soak.Findings) { f.Carried["transport tcp"] = soak.Usage{Wanted: true} },
		"completed in the last stretch":     func(f *soak.Findings) { f.Combinations[0].Last = 0 },
		"eBPF objects in the kernel":        func(f *soak.Findings) { f.Remains = one },
		"hanging":                           func(f *soak.Findings) { f.Processes[0].After.Open = one },
		"goroutines":                        func(f *soak.Findings) { f.Processes[0].After.Goroutines = one },
		"descriptors":                       func(f *soak.Findings) { f.Processes[0].After.Descriptors = one },
		"eBPF objects":                      func(f *soak.Findings) { f.Processes[0].After.EBPF = one },
		"live heap":                         func(f *soak.Findings) { f.Processes[0].After.Heap = 2 * soak.HeapAllowance },
	} {
		found := soak.Findings{
			Completed: 1, Broken: 1, Faulted: 1, Carried: map[string]soak.Usage{"transport tcp": {Wanted: true, Completed: 1}},
			Combinations: []soak.Combination{{Completed: 1, Last: 1}}, Processes: []soak.ProcessUsage{{}},
		}
		spoil(&found)
		var r Result
		reportSoak(found, true, &r)
		if r.Met() != (name == "") || name != "" && figure(t, r, name).Verdict != Missed {
			t.Errorf("with the fault %q, got %+v", name, r.Figures)
		}
	}
}

func TestGrowthBeyondTheWorkIsAMiss(t *testing.T) {
	for large, met := range map[soak.Cost]bool{{CPU: 10, Memory: 10}: true, {CPU: 13, Memory: 10}: false, {CPU: 10, Memory: 13}: false} {
		var r Result
		if reportGrowth([]soak.Growth{{Usual: soak.Cost{CPU: 1, Memory: 1}, Large: large}}, &r); r.Met() != met {
			t.Errorf("got %+v", r.Figures)
		}
	}
}

func TestALimitThatFailsOrIsSlowIsAMiss(t *testing.T) {
	for refusal, met := range map[soak.Refusal]bool{{}: true, {Fault: "it is taken"}: false, {Took: 2 * time.Second}: false} {
		var r Result
		if reportRefusals([]soak.Refusal{refusal}, &r); r.Met() != met {
			t.Errorf("got %+v", r.Figures)
		}
	}
}

// How long a refusal takes is for the scenario to judge.
func TestLimitsAreAsStated(t *testing.T) {
	labtest.Require(t)
	t.Parallel()
	all, err := callCopy[[]soak.Refusal](t.Context(), netem.Isolate, limitsLab, soak.Limits{Brief: true})
	if err != nil || len(all) == 0 {
		t.Fatal(all, err)
	}
	for _, refusal := range all {
		if refusal.Fault != "" {
			t.Errorf("%s: %s", refusal.Limit, refusal.Fault)
		}
	}
}
