package session

import (
	"context"
	"errors"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/session/wire"
)

// refreshWait is how long a report waits for fresh figures. A daemon that runs
// answers in a small fraction of it.
const refreshWait = 25 * time.Millisecond

// ErrOldDaemon means that the daemon knows neither groups nor deadlines.
var ErrOldDaemon = errors.New("it is older than this program; upgrade neatd")

type seatID uint64

// A Seat is a program's place in one of the daemon's groups. It is safe for
// concurrent use.
type Seat struct {
	client   *Client
	id       seatID
	onWindow func(ccc.Bytes) // nil if the daemon has the datapath
	lost     context.Context
	lose     context.CancelCauseFunc

	// Guarded by the client's seating.
	queued  []ccc.Sample
	sampled time.Duration

	mu       sync.Mutex
	standing Standing
	inquiry  chan struct{} // closed by the answer; nil unless one is owed
}

// Join takes a seat for a direction whose datapath stays in this process. Its
// windows go to onWindow, which must be quick.
func (c *Client) Join(ctx context.Context, m Membership, onWindow func(ccc.Bytes)) (*Seat, error) {
	s := c.newSeat(onWindow)
	return s.taken(c.link.call(ctx, &wire.Frame{Body: &wire.Frame_Join{Join: encodeMembership(s.id, m)}}))
}

// LendMember is [Client.Lend] for a flow that has a group or a deadline.
func (c *Client) LendMember(ctx context.Context, socket syscall.Conn, m Membership) (*Seat, error) {
	s := c.newSeat(nil)
	return s.taken(c.attach(ctx, socket, &wire.Attach{Membership: encodeMembership(s.id, m)}))
}

// taken reads the answer to a request for the seat.
func (s *Seat) taken(reply *wire.Frame, err error) (*Seat, error) {
	switch {
	case err == nil && reply.GetSeat() != nil:
		s.note(reply)
		return s, nil
	case err == nil, err.Error() == errUnknownRequest.Error(), strings.HasPrefix(err.Error(), `unknown congestion controller ""`):
		err = ErrOldDaemon
	}
	s.Leave() // the daemon may yet get to the request
	return nil, err
}

func (s *Seat) note(reply *wire.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.standing = decodeStanding(reply.GetSeat())
}

// Lost returns a context that ends if the daemon goes or falls silent while the
// seat is held. Its cause says which.
func (s *Seat) Lost() context.Context { return s.lost }

// Set replaces the terms. If that fails, the seat is lost.
func (s *Seat) Set(t Terms) {
	if err := s.amend(encodeTerms(t)); err != nil {
		s.lose(err)
	}
}

func (s *Seat) amend(terms *wire.Terms) error {
	reply, err := s.client.ask(&wire.Frame{Body: &wire.Frame_Amend{Amend: &wire.Amend{Seat: uint64(s.id), Terms: terms}}})
	if err == nil {
		s.note(reply)
	}
	return err
}

// Standing returns the last that the daemon has told.
func (s *Seat) Standing() Standing {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.standing
}

// Refresh asks for the standing, which also notices a silent daemon. It waits
// for a moment only, and not at all if the daemon is already behind.
func (s *Seat) Refresh() {
	wait := refreshWait - (patience - s.client.link.patienceLeft())
	s.mu.Lock()
	if s.inquiry == nil {
		s.inquiry = make(chan struct{})
		go s.inquire()
	}
	answered := s.inquiry
	s.mu.Unlock()
	select {
	case <-answered:
	case <-time.After(wait):
	}
}

func (s *Seat) inquire() {
	_ = s.amend(nil) // the last standing stays
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.inquiry)
	s.inquiry = nil
}
