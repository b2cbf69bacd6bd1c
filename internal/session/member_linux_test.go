package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/terms"
)

// A summingMember is a [Handler] with one member, whose window is all that it has delivered, plus a bonus.
type summingMember struct {
	recorder
	changed func()
	left    chan struct{}

	mu               sync.Mutex
	calls            int
	delivered, bonus ccc.Bytes
	lost             bool
}

func (m *summingMember) Join(_ group.Membership, changed func()) (GroupMember, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.changed = changed
	return m, nil
}

func (m *summingMember) Update(s ccc.Sample) ccc.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.calls, m.delivered, m.lost = m.calls+1, m.delivered+s.Delivered, m.lost || s.Lost
	return m.delivered + m.bonus
}

func (m *summingMember) Window(time.Duration) ccc.Bytes { return m.Update(ccc.Sample{}) }
func (m *summingMember) Leave()                         { close(m.left) }

func (m *summingMember) SetTerms(t terms.Terms) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bonus = ccc.Bytes(t.Size)
	m.changed()
}

func (m *summingMember) Status() group.Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return group.Status{Members: m.calls, Delivered: m.delivered, AtRisk: m.lost}
}

func connect(t *testing.T, handler Handler) *Client {
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
	t.Cleanup(client.Close)
	must(io.ReadFull(far, make([]byte, len(Preface))))
	serve(t, NewServer(far, NewQuota()), handler)
	return client
}

func joined(t *testing.T) (*summingMember, *remoteMember, <-chan ccc.Bytes) {
	member, windows := &summingMember{left: make(chan struct{})}, make(chan ccc.Bytes, 1024)
	return member, must(connect(t, member).Join(t.Context(), sampleMembership, func(w ccc.Bytes) { windows <- w })).(*remoteMember), windows
}

func TestSamplesWaitForABusyDaemonAndNoneIsLost(t *testing.T) {
	member, remote, _ := joined(t)
	const samples = 100_000
	member.mu.Lock()
	for i := range samples {
		remote.Forward(ccc.Sample{Delivered: 1, Segment: 1, Lost: i == samples/2})
	}
	remote.Leave()
	member.mu.Unlock()
	<-member.left
	got := member.Status()
	same(t, []any{got.Delivered, got.AtRisk, got.Members <= 2*maxQueued}, []any{ccc.Bytes(samples), true, true})
}

func TestAWindowIsPushedWhenItJumps(t *testing.T) {
	member, remote, windows := joined(t)
	for {
		remote.Forward(ccc.Sample{Delivered: 10, Segment: 1})
		before := <-windows
		member.SetTerms(terms.Terms{Size: terms.Bytes(before) + 1000})
		select {
		case after := <-windows:
			same(t, after > 1000, true)
			return
		case <-time.After(idleAfter): // on a busy machine it may have been idle by then
		}
	}
}

func TestAnIdleMemberSendsNothing(t *testing.T) {
	member, remote, windows := joined(t)
	remote.Pause(idleAfter / 2)
	member.SetTerms(terms.Terms{})
	remote.Forward(ccc.Sample{Delivered: 1, Segment: 1})
	<-windows
	requests := func() uint64 {
		remote.client.link.mu.Lock()
		defer remote.client.link.mu.Unlock()
		return remote.client.link.requests
	}
	before := requests()
	for at := idleAfter; at < time.Hour; at += time.Second {
		remote.Pause(at)
	}
	remote.SetTerms(terms.Terms{})
	same(t, requests(), before+1)
}

func TestAMemberEndsWithItsSession(t *testing.T) {
	member, remote, _ := joined(t)
	remote.client.Close()
	<-member.left
	<-remote.Lost().Done()
	same(t, context.Cause(remote.Lost()), ErrLost)
}

// A daemon from before groups drops the fields and frames that it does not know.
func TestAnOlderDaemonRunsNoMemberAsSomethingElse(t *testing.T) {
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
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
	same(t, fmt.Sprint(err), errUnknownRequest.Error())
	socket, _ := socketPair(t)
	_, _, err = client.Attach(t.Context(), socket, sampleMembership)
	same(t, err != nil, true)
	client.Close()
	<-older.ended
}
