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
	Timeline         []Moment
	// Delivered, Late and Missed are the emulators' counts of packets.
	Delivered, Late, Missed int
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
	last bool // it is the last stretch
}

func newRecord(a Abilities, kinds []kind) *record {
	r := &record{Findings: Findings{Abilities: a, Causes: Tally{}, Truncated: Tally{}, Corrupt: Tally{}, Events: Tally{}, Unheeded: Tally{}}}
	for _, k := range kinds {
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
			r.complete(combination, e.Cause == "")
		}
	case e.Server:
	case e.Outcome == refused:
		r.Refused++
		r.Causes[fmt.Sprintf("refused: %.200s", particulars.ReplaceAllString(e.Cause, "…"))]++
	default:
		r.Broken++
		r.Causes[fmt.Sprintf("broken: %.200s", particulars.ReplaceAllString(e.Cause, "…"))]++
	}
}

func (r *record) complete(combination *Combination, asMeant bool) {
	if r.Completed++; asMeant {
		if combination.Completed++; r.last {
			combination.Last++
		}
	}
}
