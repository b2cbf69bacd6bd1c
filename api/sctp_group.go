package api

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/steer"
	"github.com/neat-go/neat/selection"
)

// SCTPCoupling is the coupling of a flow whose association's scheduler holds it
// to its share.
const SCTPCoupling ccc.Datapath = "sctp"

// A groupKey names the flows that would be coupled if all were on TCP.
type groupKey struct {
	user int
	name string
	peer netip.Addr
}

type headcount struct{ all, onSCTP int }

// census counts this process's flows in each group, since neither an
// association nor a TCP group knows of the members that it lacks.
var census = struct {
	sync.Mutex
	groups map[groupKey]headcount
}{groups: make(map[groupKey]headcount)}

func groupOf(c *selection.Candidate) string {
	property, _ := c.Properties.Get(steer.KeyGroup)
	name, _ := property.Value.Text()
	return name
}

// enrol moves the flow to a group, or out of all. The caller holds mu, if others have the flow.
func (f *Flow) enrol(name string) {
	if f.group == nil && name == "" || f.group != nil && f.group.name == name {
		return
	}
	if f.group != nil {
		f.count(-1)
	}
	if f.group = nil; name != "" {
		peer, _ := netip.ParseAddrPort(f.RemoteAddr().String()) // every transport's has this form
		f.group = &groupKey{meansOf(f.host).User, name, peer.Addr().Unmap()}
		f.count(+1)
	}
}

func (f *Flow) count(change int) {
	census.Lock()
	defer census.Unlock()
	n := census.groups[*f.group]
	if n.all += change; isSCTP(f.conn.Transport) {
		n.onSCTP += change
	}
	if census.groups[*f.group] = n; n.all == 0 {
		delete(census.groups, *f.group)
	}
}

func (f *Flow) headcount() headcount {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.group == nil {
		return headcount{}
	}
	census.Lock()
	defer census.Unlock()
	return census.groups[*f.group]
}

// reportAssociation adds what SCTP has made of a flow, or of others in its group.
func (f *Flow) reportAssociation(r *Report, c *selection.Candidate) {
	n := f.headcount()
	stream, ok := f.conn.Stream()
	if !ok {
		if n.onSCTP > 0 {
			r.Unmet = append(r.Unmet, fmt.Sprintf("group: it is not coupled with the %d of its flows that are on SCTP", n.onSCTP))
		}
		return
	}
	a := stream.Carriage()
	if r.Association = &a; a.Mapped { // where a priority counts without a group too
		r.Priority = cmp.Or(a.Priority, 1)
		r.Unmet = slices.DeleteFunc(r.Unmet, func(text string) bool { return strings.HasPrefix(text, "priority:") })
	}
	if r.Group = groupOf(c); r.Group == "" {
		return
	}
	r.Priority, r.GroupMembers, r.GroupScope = cmp.Or(a.Priority, 1), max(a.Flows, 1), ProcessScope
	if !a.Mapped {
		r.Unmet = append(r.Unmet, "group: uncoupled, as the peer does not map flows to SCTP streams; use TCP to couple them")
		return
	}
	r.SendCoupling, r.ReceiveCoupling = SCTPCoupling, SCTPCoupling
	if n.all > a.Flows {
		r.Unmet = append(r.Unmet, fmt.Sprintf("group: it is not coupled with the %d of its flows that are outside this association", n.all-a.Flows))
	}
	across, _ := c.Properties.Get(steer.KeyAcrossHosts)
	if on, _ := across.Value.Number(); on != 0 {
		r.Unmet = append(r.Unmet, "group: on SCTP it does not span hosts; use TCP for that")
	}
	if _, remote := f.host.(daemon); remote {
		r.Unmet = append(r.Unmet, "group: on SCTP it spans only this process; use TCP to share with others")
	} else if f.relayed {
		r.GroupScope = DaemonScope
	}
}
