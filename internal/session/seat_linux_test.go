package session

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/session/wire"
)

// A tally is a [Coupler] with one member, whose window is all that it has delivered, plus a bonus.
type tally struct {
	recorder
	stirred func()
	left    chan struct{}

	mu               sync.Mutex
	calls            int
	delivered, bonus ccc.Bytes
	lost             bool
}

func (m *tally) Join(_ Membership, stirred func()) (SharedMember, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stirred = stirred
	return m, nil
}

func (*tally) AttachMember(Membership, SocketLoan, func()) (Member, error) {
	return nil, errors.ErrUnsupported
}

func (m *tally) Update(s ccc.Sample) ccc.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.calls, m.delivered, m.lost = m.calls+1, m.delivered+s.Delivered, m.lost || s.Lost
	return m.delivered + m.bonus
}

func (m *tally) Window(time.Duration) ccc.Bytes { return m.Update(ccc.Sample{}) }
func (m *tally) Leave()                         { close(m.left) }

func (m *tally) Set(t Terms) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bonus = t.Size
	m.stirred()
}

func (m *tally) Standing() Standing {
	m.mu.Lock()
	defer m.mu.Unlock()
	return Standing{Members: m.calls, Delivered: m.delivered, AtRisk: m.lost}
}

func connect(t *testing.T, handler Handler) *Client {
	near, far := socketPair(t)
	client := newClient(near, new(Sources), func() {})
	t.Cleanup(client.Close)
	must(io.ReadFull(far, make([]byte, len(Preface))))
	serve(t, NewServer(far, NewQuota()), handler)
	return client
}

func seated(t *testing.T) (*tally, *Seat, <-chan ccc.Bytes) {
	member, windows := &tally{left: make(chan struct{})}, make(chan ccc.Bytes, 1024)
	return member, must(connect(t, member).Join(t.Context(), sampleMembership, func(w ccc.Bytes) { windows <- w })), windows
}

func TestSamplesWaitForABusyDaemonAndNoneIsLost(t *testing.T) {
	member, seat, _ := seated(t)
	const samples = 100_000
	member.mu.Lock()
	for i := range samples {
		seat.Forward(ccc.Sample{Delivered: 1, Segment: 1, Lost: i == samples/2})
	}
	seat.Leave()
	member.mu.Unlock()
	<-member.left
	got := member.Standing()
	same(t, []any{got.Delivered, got.AtRisk, got.Members <= 2*maxQueued}, []any{ccc.Bytes(samples), true, true})
}

func TestAWindowIsPushedWhenItJumps(t *testing.T) {
	member, seat, windows := seated(t)
	for {
		seat.Forward(ccc.Sample{Delivered: 10, Segment: 1})
		before := <-windows
		member.Set(Terms{Size: before + 1000})
		select {
		case after := <-windows:
			same(t, after > 1000, true)
			return
		case <-time.After(idleAfter): // on a busy machine it may have been idle by then
		}
	}
}

func TestAnIdleSeatSendsNothing(t *testing.T) {
	member, seat, windows := seated(t)
	seat.Pause(idleAfter / 2)
	member.Set(Terms{})
	seat.Forward(ccc.Sample{Delivered: 1, Segment: 1})
	<-windows
	requests := func() uint64 {
		seat.client.link.mu.Lock()
		defer seat.client.link.mu.Unlock()
		return seat.client.link.requests
	}
	before := requests()
	for at := idleAfter; at < time.Hour; at += time.Second {
		seat.Pause(at)
	}
	seat.Set(Terms{})
	same(t, requests(), before+1)
}

func TestASeatEndsWithItsSession(t *testing.T) {
	member, seat, _ := seated(t)
	seat.client.Close()
	<-member.left
	<-seat.Lost().Done()
	same(t, context.Cause(seat.Lost()), ErrLost)
}

// A daemon from before groups drops the fields and frames that it does not know.
func TestAnOlderDaemonRunsNoMemberAsSomethingElse(t *testing.T) {
	near, far := socketPair(t)
	client := newClient(near, new(Sources), func() {})
	defer client.Close()
	must(io.ReadFull(far, make([]byte, len(Preface))))
	older := newLink(far, serverRole, new(budget))
	go func() {
		_ = older.receive(func(frame *wire.Frame) {
			switch attach := frame.GetAttach(); {
			case attach == nil:
				older.respond(frame.GetRequest(), nil, errUnknownRequest)
			case attach.GetController() == "":
				older.respond(frame.GetRequest(), nil, errors.New(`unknown congestion controller "": use one of tide`))
			default:
				t.Errorf("it would run %q", attach.GetController())
			}
		})
	}()
	_, err := client.Join(t.Context(), sampleMembership, func(ccc.Bytes) {})
	same(t, err, ErrOldDaemon)
	socket, _ := socketPair(t)
	_, err = client.LendMember(t.Context(), socket, sampleMembership)
	same(t, err, ErrOldDaemon)
	client.Close()
	<-older.ended
}
