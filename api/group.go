package api

import (
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/engine"
)

// WithGroup puts the flow in a group. A group's flows to one host act as one
// flow, and share what it gets by priority. With a daemon, a group spans the
// processes of one user. The name is printable text of at most 256 bytes; an
// empty one takes back an earlier WithGroup. It needs TCP on Linux, MPTCP with eBPF, or SCTP, where
// a group without a controller is the flows of one association.
func WithGroup(name string) Option { return engine.WithGroup(name) }

// WithGroupSize says how many bytes all the flows of the group will carry,
// counting those that are closed and those not yet opened, so that one deadline
// covers them all. The count starts anew when the group has been empty.
func WithGroupSize(bytes int64) Option { return engine.WithGroupSize(bytes) }

// WithPriority sets the flow's weight in its group: a flow of 3 gets three times
// the share of a flow of 1, which is the default. (RFC 9622 counts the other
// way.) A weight below 0.001 or above 1000000 counts as that bound.
func WithPriority(weight float64) Option { return engine.WithPriority(weight) }

// SetPriority changes the flow's weight while it runs: see [WithPriority].
func (f *Flow) SetPriority(weight float64) error { return f.Update(WithPriority(weight)) }

// A GroupScope says how far a group reaches.
type GroupScope = engine.GroupScope

// The scopes.
const (
	// ProcessScope is a group of this process's flows.
	ProcessScope GroupScope = engine.ProcessScope
	// DaemonScope is a group of the flows of all this user's processes.
	DaemonScope GroupScope = engine.DaemonScope
)

// SCTPCoupling is the coupling of a flow whose association's scheduler holds it
// to its share.
const SCTPCoupling ccc.Datapath = engine.SCTPCoupling
