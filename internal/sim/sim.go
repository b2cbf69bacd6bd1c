// Package sim runs congestion controllers against simulated bottlenecks,
// packet by packet and in virtual time.
//
// Make a [Network], add paths to it and flows to the paths, run it, and then
// ask each [Flow] and [Path] what happened. All times count from the start of
// the simulation. The same seed and the same calls give the same results.
//
// Every packet is acknowledged, each acknowledgement also stands for those before
// it, and a path never reorders a flow. A scenario that makes no sense, such as a link with
// no rate, is a bug in the calling test and panics.
package sim

import (
	"math/rand/v2"
	"time"
)

// A Network is a set of paths that share a clock. It is not safe for
// concurrent use, but separate networks share nothing.
type Network struct {
	// Resolution keeps a long run small, if it is set before paths are added.
	// Of each such interval only the last record stays, so results are exact
	// at its multiples, and a queueing delay is that of a sample of packets.
	Resolution time.Duration

	seeds      *rand.Rand
	now        time.Duration
	eventQueue eventQueue
}

// New returns an empty network at time zero. The seed decides random loss,
// jitter and background traffic, and nothing else.
func New(seed uint64) *Network {
	return &Network{seeds: newRand(seed)}
}

// Run advances the clock to until. It may be called again to go further, and
// paths, flows and changes may be added in between.
func (n *Network) Run(until time.Duration) {
	for n.eventQueue.due(until) {
		e := n.eventQueue.pop()
		n.now = e.at
		e.do()
	}
	n.now = max(n.now, until)
}

// schedule arranges for do to run at the given time.
func (n *Network) schedule(at time.Duration, do func()) {
	if at < n.now {
		panic("sim: " + at.String() + " is in the past")
	}
	n.eventQueue.push(event{n.eventQueue.nextKey(at), do})
}

func newRand(seed uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // Runs must be repeatable.
}
