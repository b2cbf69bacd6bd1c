// Package coupled makes a group of flows act as one, and share by priority. It
// follows "ctrlTCP: Reducing Latency through Coupled, Heterogeneous Multi-Flow TCP
// Congestion Control" by Islam, Welzl, Hiorth, Hayes, Armitage and Gjessing, and
// hands on a share that a member cannot use, as in RFC 8699.
//
// The paper lets one connection's own algorithm move the common window. Here a
// driver does, which may be any controller. It gets the coordinating connection's
// samples, with what the others have delivered and lost.
package coupled

import (
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
)

// Default names the controller of [Cubic].
const Default = "cubic"

// Cubic returns the driver of a group that is to act as one ordinary flow.
func Cubic() ccc.Controller {
	return &cubic.Cubic{HyStart: true, Steady: true} // of many members, one is hit by nearly every overflow
}

// A Group couples one direction of some flows. It has no clock: its callers give
// the time, on any one scale that never goes back. It is safe for concurrent use,
// and so are its members.
type Group struct {
	newDriver func() ccc.Controller

	mu        sync.Mutex
	bundles   []*bundle
	delivered ccc.Bytes // by all who have been members
	aimedAt   time.Duration
	stale     bool // the goal has changed

	periodEnds time.Duration
}

// NewGroup returns an empty group. It calls newDriver for each path that it comes to
// have. A driver of package deadline is given the group's goal.
func NewGroup(newDriver func() ccc.Controller) *Group { return &Group{newDriver: newDriver} }

// Terms are what a member asks of its group.
type Terms struct {
	// Path is equal for members that may be coupled. Empty means that the caller
	// vouches for a common bottleneck, so that their RTTs may differ.
	Path string
	// Priority is a relative weight. Zero means 1.
	Priority float64
	// Size is all that the flow carries, of which Carried came before it joined.
	Size, Carried ccc.Bytes
	// GroupSize is all that the group carries, flows yet to join included. The
	// highest counts, or the members' sum if that is higher.
	GroupSize ccc.Bytes
	// Left returns the time to the deadline, which is negative once that has
	// passed. It is nil without one. The earliest counts for the whole group.
	Left func() time.Duration
}

// Join registers a flow. The times of its samples count from now.
func (g *Group) Join(now time.Duration, terms Terms) *Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	m := &Member{group: g, joined: now, terms: terms}
	m.use.begin(now)
	g.place(m, now, nil)
	return m
}

// place puts m into the first bundle for its path that comes after the given one,
// which may be nil. Members that leave a bundle so meet in the next.
func (g *Group) place(m *Member, now time.Duration, after *bundle) {
	rest := g.bundles[slices.Index(g.bundles, after)+1:]
	if i := slices.IndexFunc(rest, func(b *bundle) bool { return b.path == m.terms.Path }); i >= 0 {
		m.bundle = rest[i]
	} else {
		m.bundle = &bundle{path: m.terms.Path, driver: g.newDriver(), origin: now, at: now}
		g.bundles = append(g.bundles, m.bundle)
	}
	m.bundle.add(m)
	g.stale = true
}

// release takes m out of a bundle, which goes with its last member.
func (g *Group) release(m *Member, from *bundle) {
	if from.remove(m); len(from.members) == 0 {
		g.bundles = slices.DeleteFunc(g.bundles, func(b *bundle) bool { return b == from })
	}
	g.stale = true
}
