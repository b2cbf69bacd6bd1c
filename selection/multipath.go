package selection

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
)

// The properties that concern MPTCP.
const (
	// KeyScheduler is "sttf", "lowest-rtt", "blest" or "kernel".
	KeyScheduler policy.Key = keys.Scheduler
	// KeySubflow says what an interface is for: "active", "backup" or "off".
	KeySubflow policy.Key = keys.Subflow
)

// configureMultipath checks a candidate's MPTCP properties, and sets the fields by which they
// affect the race.
func (c *Candidate) configureMultipath(req *request) error {
	if use, ok := c.given(KeySubflow); ok {
		switch name, _ := use.Value.Text(); {
		case name != "active" && name != "backup" && name != "off":
			return terms.WrongValue(use, `"active", "backup" or "off"`)
		case name == "off" && c.Transport == transports.MPTCP:
			return fmt.Errorf("%s keeps MPTCP off this interface", use.Origin)
		default:
			c.reserve = name != "active"
		}
	}
	if property, ok := c.given(KeyScheduler); ok {
		name, _ := property.Value.Text()
		scheduler, err := mptcp.ParseScheduler(name)
		if err != nil {
			return terms.WrongValue(property, `"sttf", "lowest-rtt", "blest" or "kernel"`)
		}
		c.steered = c.Transport == transports.MPTCP && scheduler != mptcp.Kernel
		c.settings.Steered = c.steered
	}
	if c.Transport == transports.MPTCP && !c.endpoint.Listening && advice.IsRouted(&c.endpoint.Endpoint) && req.pinsPath() {
		c.settings.Interface = c.Interface // otherwise further subflows would use other interfaces
	}
	if c.Transport != transports.MPTCP && req.requiresScheduler() {
		return errors.New("the intent requires a scheduler, which only MPTCP has")
	}
	return nil
}

func (req *request) requiresScheduler() bool { return terms.IsRequired(req.asked, KeyScheduler) }

func (req *request) pinsPath() bool {
	return terms.IsRequired(req.asked, keys.Interface) || terms.IsRequired(req.asked, keys.LocalIP)
}

// Roams reports whether the socket is bound to an interface only to choose the
// first of MPTCP's paths, so that a path manager may open the others.
func (c *Connection) Roams() bool {
	e := &c.Candidate.endpoint
	return c.Conn.Transport == transports.MPTCP && !e.Listening && e.Route.Choice == cib.Alternative && !c.request.pinsPath()
}

// demoteUntriedMPTCP marks every MPTCP candidate that has not worked as suspect, if TCP has worked
// on a path where MPTCP did not. Otherwise a peer without MPTCP would be tried over every
// address and interface in turn, and each of those flows would fall back to TCP on that path.
func demoteUntriedMPTCP(entrants []*entrant) {
	lacking := func(m *entrant) bool {
		return m.Transport == transports.MPTCP && m.standing == cib.Suspect && slices.ContainsFunc(entrants, func(e *entrant) bool {
			return e.Transport == transports.TCP && e.standing == cib.Working && e.Remote == m.Remote && e.Interface == m.Interface
		})
	}
	if slices.ContainsFunc(entrants, lacking) {
		for _, e := range entrants {
			if e.Transport == transports.MPTCP && e.standing != cib.Working {
				e.standing = cib.Suspect
			}
		}
	}
}

// preferShortestRTT moves to the front the steered candidate with the lowest RTT, since a flow's
// first data can only take its first path. If the RTTs are close, the system's route stays
// first.
func preferShortestRTT(ranked []*entrant) {
	lead, best := ranked[0], 0
	if !lead.steered || lead.rtt == 0 {
		return
	}
	shortest := lead.rtt * 4 / 5
	for i, e := range ranked {
		if e.steered && e.Remote == lead.Remote && e.standing == cib.Working && !e.reserve && e.score.Compare(lead.score) == 0 && e.rtt > 0 && e.rtt < shortest {
			best, shortest = i, e.rtt
		}
	}
	moveToFront(ranked, best)
}

// measureSubflows records in the CIB the other paths that an MPTCP connection has used. It
// returns the RTT of the path that was dialled, or zero.
func (c *Connection) measureSubflows(now time.Time) (dialled time.Duration) {
	subflows := mptcp.Subflows(c.Conn.Socket)
	e := c.Candidate.endpoint
	for _, route := range c.selector.routes(e.Address.Addr()) {
		at := slices.IndexFunc(subflows, func(s mptcp.Subflow) bool {
			return s.Remote == e.Address && route.Interface.Has(s.Local.Addr()) && s.RTT > 0 && s.Timeouts == 0
		})
		switch {
		case at < 0:
		case route.Network == e.Route.Network:
			dialled = subflows[at].RTT
		default:
			key := cib.PathKey{Network: route.Network, Remote: e.Address, Transport: cib.Transport(transports.MPTCP)}
			c.selector.observe(advice.Observation{Path: key, Outcome: cib.Succeeded, Measurement: cib.Measurement{RTT: subflows[at].RTT}}, now)
		}
	}
	return dialled
}
