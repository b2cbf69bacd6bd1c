package selection

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

var errAssociationsSocket = errors.New("the flow keeps the socket settings of its association or connection; dial again with them")

// applyToStream is [Connection.Apply] for a flow on SCTP or QUIC, which can change only its
// priority and the DSCP that it wants.
func (c *Connection) applyToStream(stream transports.Stream) (*Connection, error) {
	have, want := c.applied, &c.Candidate.settings
	if have.Flow.Group != want.Flow.Group || have.Flow.Delivery != want.Flow.Delivery || have.UDPPort != want.UDPPort || !slices.Equal(have.Addresses, want.Addresses) {
		return nil, fmt.Errorf("the group, the delivery and the addresses of a flow on %s are fixed when it opens; dial again", c.Conn.Transport)
	}
	applied := *c
	refused := slices.DeleteFunc(slices.Clone(c.Conn.Effect.Refused), func(err error) bool { return errors.Is(err, errAssociationsSocket) })
	var required error
	refuse := func(setting, option string, isRequired bool) {
		refusal := &transports.SettingError{Setting: setting, Option: option, Err: errAssociationsSocket}
		if refused = append(refused, refusal); isRequired {
			required = refusal
		}
	}
	for _, option := range want.Options {
		if !slices.Contains(have.Options, option) {
			refuse("socket option "+option.Label, option.Label, option.Required)
		}
	}
	if required == nil && !c.mark(stream, want) && have.DSCP != want.DSCP {
		refuse(fmt.Sprintf("DSCP %d", want.DSCP), "", want.DSCPRequired)
	}
	if required != nil {
		return nil, required
	}
	if want.Flow.Priority != 0 { // an accepted flow otherwise keeps its dialler's
		stream.SetPriority(want.Flow.Priority)
	}
	applied.Conn.Effect.Refused = refused
	return &applied, nil
}

// mark asks a flow's association for another DSCP, and reports whether it took the request.
func (c *Connection) mark(stream transports.Stream, want *transports.Settings) bool {
	marked, ok := stream.(advice.Markable)
	// If the dial's DSCP is not in effect, a socket option overrides it or the system refuses it.
	return ok && c.Conn.Effect.DSCP == c.applied.DSCP && marked.Mark(*want) == nil
}

// keepBackgroundOnTCP drops the SCTP candidates of a background transfer that TCP can carry,
// unless the intent names SCTP. A hint that a peer speaks SCTP is no reason to give up the
// kernel's datapaths, which cost less and which other processes can count.
func (p *plan) keepBackgroundOnTCP(req *request, e *endpoint, first int) {
	if e.Listening || req.namesSCTP() || findCandidate(p.candidates[first:], transports.TCP) == nil {
		return
	}
	kept := slices.DeleteFunc(p.candidates[first:], func(c *Candidate) bool {
		unwanted := advice.IsSCTP(c.Transport) && c.inBackground()
		if unwanted {
			p.dropped = append(p.dropped, e.drop(c.Transport, "a background transfer stays on TCP, unless the intent names this transport", false))
		}
		return unwanted
	})
	p.candidates = p.candidates[:first+len(kept)]
}

// inBackground reports whether the candidate has a controller, other than that of an ordinary group.
func (c *Candidate) inBackground() bool {
	return !terms.Of(c).Deadline.IsZero() || !slices.Contains([]string{"", "none", "cubic"}, strings.ToLower(c.Controller))
}

func (r *request) namesSCTP() bool {
	named, _ := r.asked.Get(keys.Transport)
	return slices.ContainsFunc(r.Transports, advice.IsSCTP) || slices.ContainsFunc(named.Value.Members(), func(v policy.Value) bool {
		name, _ := v.Text()
		return advice.IsSCTP(transports.Name(strings.ToUpper(name)))
	})
}

// wasAloneOnPath reports whether a flow's rate can be taken for its path's.
func (c *Connection) wasAloneOnPath() bool {
	stream, ok := c.Conn.Stream()
	return !ok || !c.Conn.Reused && stream.Carriage().Flows <= 1
}
