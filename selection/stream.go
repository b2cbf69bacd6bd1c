package selection

import (
	"errors"
	"fmt"
	"slices"

	"github.com/neat-go/neat/transports"
)

var errAssociationsSocket = errors.New("an SCTP flow keeps the socket settings of its association; dial again with them")

// applyToStream is [Connection.Apply] for an SCTP flow, of which only the
// priority is its own to change.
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
	if have.DSCP != want.DSCP {
		refuse(fmt.Sprintf("DSCP %d", want.DSCP), "", want.DSCPRequired)
	}
	for _, option := range want.Options {
		if !slices.Contains(have.Options, option) {
			refuse("socket option "+option.Label, option.Label, option.Required)
		}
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

// wasAloneOnPath reports whether a flow's rate can be taken for its path's.
func (c *Connection) wasAloneOnPath() bool {
	stream, ok := c.Conn.Stream()
	return !ok || !c.Conn.Reused && stream.Carriage().Flows <= 1
}
