package session

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/terms"
)

// refreshWait is how long a report waits for fresh figures. A daemon that runs
// answers in a small fraction of it.
const refreshWait = 25 * time.Millisecond

type memberID uint64

// A remoteMember is the client's end of a member of one of the daemon's groups.
// It implements [group.Remote].
type remoteMember struct {
	client   *Client
	id       memberID
	onWindow func(ccc.Bytes) // nil if the daemon has the datapath
	lost     context.Context
	lose     context.CancelCauseFunc

	// These are guarded by the client's memberQueue.
	queued  []ccc.Sample
	sampled time.Duration

	mu         sync.Mutex
	status     group.Status
	refreshing chan struct{} // is closed by the reply to a Refresh; nil unless one is under way
}

// Join implements [group.Daemon].
func (c *Client) Join(ctx context.Context, m group.Membership, onWindow func(ccc.Bytes)) (group.Remote, error) {
	member := c.newMember(onWindow)
	return member.joined(c.link.call(ctx, &wire.Frame{Body: &wire.Frame_Join{Join: encodeMembership(member.id, m)}}))
}

// joined reads the reply to a request to join.
func (m *remoteMember) joined(reply *wire.Frame, err error) (group.Remote, error) {
	if err != nil || reply.GetSeat() == nil {
		m.Leave() // a slow daemon may still carry out the request
		return nil, cmp.Or(err, errUnknownRequest)
	}
	m.setStatus(reply)
	return m, nil
}

func (m *remoteMember) setStatus(reply *wire.Frame) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.status = decodeStatus(reply.GetSeat())
}

func (m *remoteMember) Lost() context.Context { return m.lost }

// SetTerms sends new terms. If that fails, the member treats the daemon as lost.
func (m *remoteMember) SetTerms(t terms.Terms) {
	if err := m.amend(encodeTerms(t)); err != nil {
		m.lose(err)
	}
}

func (m *remoteMember) amend(t *wire.Terms) error {
	reply, err := m.client.callForMembers(&wire.Frame{Body: &wire.Frame_Amend{Amend: &wire.Amend{Seat: uint64(m.id), Terms: t}}})
	if err == nil {
		m.setStatus(reply)
	}
	return err
}

func (m *remoteMember) Status() group.Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status
}

// Refresh also notices a daemon that has stopped answering. It waits only briefly, and
// not at all if the daemon already owes earlier replies.
func (m *remoteMember) Refresh() {
	wait := refreshWait - (AnswerTimeout - m.client.link.timeLeft())
	m.mu.Lock()
	if m.refreshing == nil {
		m.refreshing = make(chan struct{})
		go m.fetchStatus()
	}
	answered := m.refreshing
	m.mu.Unlock()
	select {
	case <-answered:
	case <-time.After(wait):
	}
}

func (m *remoteMember) fetchStatus() {
	_ = m.amend(nil) // the last status stays
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.refreshing)
	m.refreshing = nil
}
