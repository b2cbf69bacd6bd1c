package soak

import (
	"fmt"
	"regexp"
	"sync"
	"time"
)

// Findings are what a run saw.
type Findings struct {
	Abilities
	// Transfers are counted by their clients.
	Completed, Broken, Refused int
	// Faulted counts the broken transfers that neither end was meant to reset.
	Faulted int
	// BeforeFaults counts the errors of transfers that failed before the first fault.
	BeforeFaults Tally
	// Carried counts transfers by entry point, transport, scheduler, controller and datapath.
	Carried map[string]Usage
	// Bytes is the data of the completed transfers, at both ends.
	Bytes int64
	// Causes counts the errors of transfers that broke or were refused.
	Causes Tally
	// Truncated and Corrupt count at both ends, by kind.
	Truncated, Corrupt Tally

	Combinations []Combination
	// Events counts each kind of fault. Mishandled counts the faults after which the
	// daemon did not do what it should.
	Events, Mishandled Tally
	Processes          []ProcessUsage
	// Remains are the eBPF objects of ended daemons that the kernel still has. Orphaned is
	// how many objects those daemons held.
	Remains  Tally
	Orphaned int
	Timeline []Moment
}

// A Usage counts the transfers whose own report showed some trait.
type Usage struct {
	// Wanted means that some kind of flow is meant to have the trait.
	Wanted             bool
	Completed, Faulted int
}

// A Combination is a kind of flow, and how often it completed as what it was meant to be.
type Combination struct {
	Name string
	// Last counts the completions in the last phase, during which the daemon is not killed.
	Completed, Last int
	// Cause is the reason for the latest attempt that did not complete.
	Cause string `json:",omitempty"`
}

// A ProcessUsage is what one process held at rest, before and after the load.
type ProcessUsage struct {
	Process       string
	Before, After Snapshot
	Samples       []Sample
}

// A Sample has the totals of a snapshot under load.
type Sample struct {
	At                            time.Duration
	Goroutines, Descriptors, EBPF int
	Heap                          int64
}

// A Moment has the counts of transfers so far.
type Moment struct {
	At                         time.Duration
	Completed, Broken, Refused int
}

// A record gathers the findings. It is safe for concurrent use.
type record struct {
	mu sync.Mutex
	Findings
	beforeFaults bool // no fault has been injected yet
	last         bool // the last phase has begun
}

func newRecord(a Abilities, kinds []kind) *record {
	r := &record{beforeFaults: true, Findings: Findings{
		Abilities: a, Carried: map[string]Usage{},
		BeforeFaults: Tally{}, Causes: Tally{}, Truncated: Tally{}, Corrupt: Tally{}, Events: Tally{}, Mishandled: Tally{},
	}}
	for _, k := range kinds {
		for _, trait := range k.traits() {
			r.Carried[trait] = Usage{Wanted: true}
		}
		r.Combinations = append(r.Combinations, Combination{Name: k.String()})
	}
	return r
}

func (r *record) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// particulars matches the addresses, names and times that make similar errors differ.
var particulars = regexp.MustCompile(`\S*\d\S*`)

func (r *record) add(e result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.Kind < 0 || e.Kind >= len(r.Combinations) {
		r.Corrupt["a header"]++
		return
	}
	combination := &r.Combinations[e.Kind]
	where := combination.Name + ", at the client"
	if e.Server {
		where = combination.Name + ", at the server"
	} else if e.Cause != "" {
		combination.Cause = e.Cause
	}
	switch {
	case e.Outcome == truncated:
		r.Truncated[where]++
	case e.Outcome == corrupt:
		r.Corrupt[where]++
	case e.Outcome == completed:
		r.Bytes += e.Bytes
		if !e.Server {
			r.complete(combination, e)
		}
	case !e.Server:
		r.fail(e)
	}
}

func (r *record) complete(combination *Combination, e result) {
	if r.Completed++; e.Cause != "" { // the flow was not of the intended kind throughout
		return
	}
	if combination.Completed++; r.last {
		combination.Last++
	}
	r.use(e.Traits, func(u *Usage) { u.Completed++ })
}

func (r *record) fail(e result) {
	cause := fmt.Sprintf("%s: %.200s", e.Outcome, particulars.ReplaceAllString(e.Cause, "…"))
	if r.Causes[cause]++; r.beforeFaults {
		r.BeforeFaults[cause]++
	}
	if e.Outcome == refused {
		r.Refused++
	} else if r.Broken++; !e.Planned {
		r.Faulted++
		r.use(e.Traits, func(u *Usage) { u.Faulted++ })
	}
}

func (r *record) use(traits []string, count func(*Usage)) {
	for _, trait := range traits {
		usage := r.Carried[trait]
		count(&usage)
		r.Carried[trait] = usage
	}
}
