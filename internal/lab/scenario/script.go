package scenario

import (
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// A script is a trial whose flows keep to a timetable, and whose subjects share
// one process, as the members of a group do without a daemon. All its times
// count from its start.
type script struct {
	// Subject runs the actors that are not rivals. Without one, plain Cubic does.
	Subject *subject
	Peer    meter.Congestion // of the subject's server
	Actors  []actor
	// Entrance, if set, puts the subject's actors elsewhere than in one process with the SDK.
	Entrance entrance
	// Detour is the link of the last actor, if that does not cross the trial's.
	Detour *netem.Link
	// Expected, if set, ends the trial once all but the rivals have their last
	// byte, and says when that should be.
	Expected time.Duration
}

// An actor is one connection, from the client to a plain socket on the server.
type actor struct {
	Rival bool
	Start time.Duration
	// Server says which of the server's addresses it dials, from 0.
	Server int
	// Follows makes a rival's Start count from the end of the actor before it.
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

// An intent is what an actor asks of NEAT.
type intent struct {
	Scavenger bool
	Grouped   bool
	GroupSize int64
	terms
	Changes []change
}

// terms can change while a flow runs. Zero leaves one unsaid.
type terms struct {
	Priority float64
	Deadline time.Duration
}

type change struct {
	At time.Duration
	terms
}

// A pause is a stretch in which one end's application does nothing.
type pause struct {
	From, To time.Duration
	Reading  bool // it is the receiver's, and not the sender's
	// Trickle lets a segment pass in each trickleInterval.
	Trickle bool
}

// A record is what the ends of an actor saw. A time is zero if it never came.
type record struct {
	Dialled, Connected time.Duration
	Done               time.Duration // the receiver read the last byte
	// AtRisk is since when the flow's outlook has said so without a break.
	AtRisk time.Duration
	// Uncoupled is since when its report has said so without a break, and Why
	// is the reason for the last time that it did.
	Uncoupled time.Duration
	Why       string
	// Progress and Done are empty at the sender.
	Progress progress
	Report   flowReport
}

func (s script) isPlain(a actor) bool { return a.Rival || s.Subject == nil }

// staged returns a trial of the actors, which lasts for d.
func (b bench) staged(d time.Duration, actors ...actor) trial {
	return trial{
		Link: b.link, Seed: b.o.Seed, Direction: b.subject.direction(), Duration: d,
		Script: &script{Subject: &b.subject, Peer: b.o.Peer, Actors: actors},
	}
}

// understudy returns t with plain Cubic in place of the subject. As for
// [plain], one direction may serve all subjects.
func understudy(t trial) trial {
	s := *t.Script
	s.Subject, s.Actors = nil, slices.Clone(s.Actors)
	for i := range s.Actors {
		s.Actors[i].Intent = intent{}
	}
	t.Direction, t.Script = t.baselineDirection(), &s
	return t
}
