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
	// Troubled are the broken ones that neither end was to reset.
	Troubled int
	// Unprovoked counts the errors of those that failed before the first trouble.
	Unprovoked Tally
	// Carried is by way in, transport, scheduler, controller and datapath.
	Carried map[string]Usage
	// Bytes arrived at either end in whole parts.
	Bytes int64
	// Causes counts the errors of those that broke or were refused.
	Causes Tally
	// Truncated and Corrupt count at both ends, by kind.
	Truncated, Corrupt Tally

	Combinations []Combination
	// Events counts each kind of trouble, and Unheeded those after which the
	// daemon did not do what it should.
	Events, Unheeded Tally
	Holdings         []Holding
	// Remains are the eBPF objects of daemons that have ended, which the kernel
	// still has, out of the Bequeathed.
	Remains    Tally
	Bequeathed int
	Timeline   []Moment
}

// A Usage counts the transfers whose own report showed some trait.
type Usage struct {
	// Wanted means that some kind of flow is meant to have it.
	Wanted              bool
	Completed, Troubled int
}

// A Combination is a kind of flow, and how often it completed as what it was meant to be.
type Combination struct {
	Name string
	// Last counts those in the last stretch, which one daemon lives through.
	Completed, Last int
	// Cause is why the latest of the others did not.
	Cause string `json:",omitempty"`
}

// A Holding is what one process held at rest, before and after the load.
type Holding struct {
	Process       string
	Before, After Census
	Samples       []Sample
}

// A Sample has the totals of a census under load.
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
	calm bool // there has been no trouble yet
	last bool // it is the last stretch
}

func newRecord(a Abilities, kinds []kind) *record {
	r := &record{calm: true, Findings: Findings{
		Abilities: a, Carried: map[string]Usage{},
		Unprovoked: Tally{}, Causes: Tally{}, Truncated: Tally{}, Corrupt: Tally{}, Events: Tally{}, Unheeded: Tally{},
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

// particulars are the addresses, names and times that make like errors differ.
var particulars = regexp.MustCompile(`\S*\d\S*`)

func (r *record) add(e ending) {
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

func (r *record) complete(combination *Combination, e ending) {
	if r.Completed++; e.Cause != "" { // it was not of its kind throughout
		return
	}
	if combination.Completed++; r.last {
		combination.Last++
	}
	r.use(e.Traits, func(u *Usage) { u.Completed++ })
}

func (r *record) fail(e ending) {
	cause := fmt.Sprintf("%s: %.200s", e.Outcome, particulars.ReplaceAllString(e.Cause, "…"))
	if r.Causes[cause]++; r.calm {
		r.Unprovoked[cause]++
	}
	if e.Outcome == refused {
		r.Refused++
	} else if r.Broken++; !e.Planned {
		r.Troubled++
		r.use(e.Traits, func(u *Usage) { u.Troubled++ })
	}
}

func (r *record) use(traits []string, count func(*Usage)) {
	for _, trait := range traits {
		usage := r.Carried[trait]
		count(&usage)
		r.Carried[trait] = usage
	}
}
