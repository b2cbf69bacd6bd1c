package engine

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/terms"
)

// SCTPCoupling is the coupling of a flow whose association's scheduler holds it to its share.
const SCTPCoupling ccc.Datapath = "sctp"

// A GroupScope says how far a group reaches.
type GroupScope string

// The scopes.
const (
	ProcessScope GroupScope = "process"
	DaemonScope  GroupScope = "daemon"
)

// countInLocked moves the flow to the count of a group, or out of all if name is empty.
func (f *Flow) countInLocked(name string) {
	f.counted.Remove()
	if f.counted = nil; name != "" {
		remote, _ := netip.ParseAddrPort(f.RemoteAddr().String()) // every transport's address has this form
		f.counted = f.host.Resources().User.Count(name, remote.Addr().Unmap(), f.leftToAssociation())
	}
}

// leftToAssociation reports whether only its SCTP association gives the flow its share.
func (f *Flow) leftToAssociation() bool { return advice.IsSCTP(f.conn.Transport) && f.Control() == nil }

// reportAssociation adds what SCTP does for the flow, and which flows of its group it cannot reach.
func (f *Flow) reportAssociation(r *Report, asked terms.Group, count group.FlowCount) {
	a := r.Association
	if !f.leftToAssociation() || a == nil {
		if count.OnSCTP > 0 {
			r.Unmet = append(r.Unmet, fmt.Sprintf("group: it is not coupled with the %d of its flows that are on SCTP", count.OnSCTP))
		}
		return
	}
	if r.Group = asked.Name; a.Mapped || r.Group != "" { // on a mapped flow a priority counts without a group too
		r.Priority = cmp.Or(a.Priority, 1)
	}
	if r.Group == "" {
		return
	}
	r.GroupMembers, r.GroupScope = max(a.Flows, 1), ProcessScope
	if !a.Mapped {
		r.Unmet = append(r.Unmet, "group: uncoupled, as the peer does not map flows to SCTP streams; use TCP to couple them")
		return
	}
	r.SendCoupling, r.ReceiveCoupling = SCTPCoupling, SCTPCoupling
	if count.All > a.Flows {
		r.Unmet = append(r.Unmet, fmt.Sprintf("group: it is not coupled with the %d of its flows that are outside this association", count.All-a.Flows))
	}
	if asked.AcrossHosts {
		r.Unmet = append(r.Unmet, "group: on SCTP it does not span hosts; use TCP for that")
	}
	if placement := f.host.Placement(); placement == WithDaemon {
		r.Unmet = append(r.Unmet, "group: on SCTP it spans only this process; use TCP to share with others")
	} else if placement == InDaemon {
		r.GroupScope = DaemonScope
	}
}
