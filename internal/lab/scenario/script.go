package scenario

import (
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// A script is a trial whose flows follow a timetable. NEAT's flows share one process,
// as the members of a group do without a daemon. All times count from the script's
// start.
type script struct {
	// Subject runs the flows that are not rivals. If it is nil, plain Cubic runs them.
	Subject *subject
	Peer    meter.Congestion // of the subject's server
	Flows   []scriptFlow
	// Frontend says how the subject's flows use NEAT. The default is the SDK, in one process.
	Frontend frontend
	// Detour, if set, is the link that the last flow takes in place of the trial's link.
	Detour *netem.Link
	// Expected, if set, is when all flows but the rivals should have their last byte. The
	// trial then ends as soon as they do.
	Expected time.Duration
}

// A scriptFlow is one connection of a script, from the client to a plain socket on the server.
type scriptFlow struct {
	Rival bool
	Start time.Duration
	// Server says which of the server's addresses it dials, from 0.
	Server int
	// Follows makes a rival's Start count from the end of the flow before it.
	Follows bool
	// Size is zero for an endless flow.
	Size int64
	// Rate, if set, is the average to which the sender limits itself.
	Rate   netem.Rate
	Pauses []pause
	// Reset, if set, is when the server resets the connection.
	Reset time.Duration

	Intent intent
}

// An intent is what a scripted flow asks of NEAT.
type intent struct {
	Scavenger bool
	Grouped   bool
	GroupSize int64
	terms
	Changes []change
}

// terms are the parts of an intent that can change while a flow runs. A zero field is not set.
type terms struct {
	Priority float64
	Deadline time.Duration
}

type change struct {
	At time.Duration
	terms
}

// A pause is an interval in which one end's application does nothing.
type pause struct {
	From, To time.Duration
	Reading  bool // the receiver pauses, and not the sender
	// Trickle lets a segment pass in each trickleInterval.
	Trickle bool
}

// A record is what the ends of a scripted flow saw. A time is zero if its event did not happen.
type record struct {
	Dialled, Connected time.Duration
	Done               time.Duration // the receiver read the last byte
	// AtRisk is the time since which the flow's deadline has been at risk without a break.
	AtRisk time.Duration
	// Uncoupled is the time since which the flow has been reported uncoupled without a
	// break. Why is the latest reason given.
	Uncoupled time.Duration
	Why       string
	// Progress and Done are empty at the sender.
	Progress progress
	Report   flowReport
}

func (s script) isPlain(a scriptFlow) bool { return a.Rival || s.Subject == nil }

// scripted returns a trial of the flows, which lasts for d.
func (b bench) scripted(d time.Duration, specs ...scriptFlow) trial {
	return trial{
		Link: b.link, Seed: b.o.Seed, Direction: b.subject.direction(), Duration: d,
		Script: &script{Subject: &b.subject, Peer: b.o.Peer, Flows: specs},
	}
}

// plainScript returns t with plain Cubic in place of the subject. As for [plain], one
// direction may serve all subjects.
func plainScript(t trial) trial {
	s := *t.Script
	s.Subject, s.Flows = nil, slices.Clone(s.Flows)
	for i := range s.Flows {
		s.Flows[i].Intent = intent{}
	}
	t.Direction, t.Script = t.baselineDirection(), &s
	return t
}
