package engine

import (
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/steer"
)

var _ session.Coupler = (*guest)(nil)

// Means gives all of a caller's flows the same groups, however they came, and
// tells the SDK whether the caller could use eBPF without us.
func (a adviser) Means() steer.Means {
	return steer.Means{Groups: a.engine.groups, User: a.caller.UID, Untrusted: !a.caller.Admin()}
}

// Join seats a direction that the guest steers itself. It needs no privilege.
func (g *guest) Join(m session.Membership, stirred func()) (session.SharedMember, error) {
	_, release, err := g.engine.users.take(g.caller, seats)
	if err != nil {
		return nil, err
	}
	member, err := g.Means().Join(m, stirred)
	if err != nil {
		release()
		return nil, err
	}
	return countedMember{member, release}, nil
}

type countedMember struct {
	session.SharedMember
	release func()
}

func (m countedMember) Leave() {
	m.SharedMember.Leave()
	m.release()
}
