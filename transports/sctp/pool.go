package sctp

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
	"github.com/neat-go/neat/transports/sctp/internal/plain"
)

// A key is what flows must have in common to share an association.
type key struct {
	remote       netip.AddrPort
	udpPort      uint16
	group, realm string
	device       string
	source       netip.Addr
	marking      assoc.Marking
	lists        string
}

func (t *transport) key(remote netip.AddrPort, s transports.Settings) key {
	k := key{
		remote: netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()), udpPort: s.UDPPort,
		group: s.Flow.Group, realm: s.Flow.Realm,
		device: s.Interface, source: s.Source, marking: assoc.MarkingOf(s),
	}
	if k.udpPort == 0 && t.name == transports.SCTPOverUDP {
		k.udpPort = remote.Port()
	}
	if len(s.Options)+len(s.Addresses) > 0 {
		k.lists = fmt.Sprintf("%#v %q", append([]transports.SocketOption{}, s.Options...), s.Addresses)
	}
	return k
}

// A peer has the associations of one key.
type peer struct {
	sessions  []*mapping.Session
	handshake *handshake // the handshake in progress that further dials can join
}

// A handshake is shared by the dials that wait for it, and goes on while any of them does.
type handshake struct {
	waiters []*waiter
	cancel  context.CancelFunc
}

type waiter struct {
	settings transports.FlowSettings
	outcome  chan outcome
}

// An outcome is the result of one attempt to dial. Neither a flow nor an error means that the
// dial should try again.
type outcome struct {
	flow   flow
	err    error
	reused bool
	alone  bool // the peer does not map flows, so each dial needs its own handshake
}

func (t *transport) Ready(remote netip.AddrPort, settings transports.Settings) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peers[t.key(remote, settings)]
	return p != nil && slices.ContainsFunc(p.sessions, (*mapping.Session).Ready)
}

func (t *transport) Dial(ctx context.Context, remote netip.AddrPort, settings transports.Settings) (transports.Conn, error) {
	features, err := t.check(settings)
	got := outcome{err: err}
	for k := t.key(remote, settings); got.flow == nil && got.err == nil; {
		got = t.try(ctx, k, settings, features, got.alone)
	}
	if got.err != nil {
		return transports.Conn{}, got.err
	}
	conn := t.conn(got.flow)
	conn.Reused = got.reused
	return conn, nil
}

// try opens a flow on an existing association, or else waits for one handshake.
func (t *transport) try(ctx context.Context, k key, settings transports.Settings, features assoc.Features, alone bool) outcome {
	if err := ctx.Err(); err != nil {
		return outcome{err: err}
	}
	t.mu.Lock()
	p := t.peer(k)
	for _, session := range p.sessions {
		if f := session.Open(settings.Flow); f != nil {
			t.mu.Unlock()
			return outcome{flow: f, reused: true}
		}
	}
	h := p.handshake
	if h == nil || alone {
		detached, cancel := context.WithCancel(context.WithoutCancel(ctx))
		if h = (&handshake{cancel: cancel}); !alone {
			p.handshake = h
		}
		go func() {
			defer cancel()
			association, err := t.stack.Dial(detached, k.remote, configure(settings))
			t.finishHandshake(k, h, association, features, err)
		}()
	}
	w := &waiter{settings: settings.Flow, outcome: make(chan outcome, 1)}
	h.waiters = append(h.waiters, w)
	t.mu.Unlock()

	select {
	case got := <-w.outcome:
		return got
	case <-ctx.Done():
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(h.waiters, w)
	if i < 0 { // served meanwhile
		return <-w.outcome
	}
	if h.waiters = slices.Delete(h.waiters, i, i+1); len(h.waiters) == 0 {
		h.cancel()
		t.remove(k, h, nil)
	}
	return outcome{err: ctx.Err()}
}

// finishHandshake gives the result of a handshake to the dials that wait for it. The first
// always gets a flow or an error, so that the retries come to an end.
func (t *transport) finishHandshake(k key, h *handshake, association assoc.Association, features assoc.Features, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.remove(k, h, nil)
	waiters := h.waiters
	h.waiters = nil
	switch {
	case err != nil:
		for _, w := range waiters {
			w.outcome <- outcome{err: err}
		}
	case len(waiters) == 0:
		association.Abort()
	case !mapping.Agreed(association.Info()):
		waiters[0].outcome <- outcome{flow: plain.New(association, features, waiters[0].settings)}
		for _, w := range waiters[1:] {
			w.outcome <- outcome{alone: true}
		}
	default:
		session := t.start(k, association, features)
		for i, w := range waiters {
			var got outcome
			if f := session.Open(w.settings); f != nil {
				got = outcome{flow: f, reused: i > 0}
			} else if i == 0 {
				got.err = fmt.Errorf("%v ended the association at once: %w", k.remote, syscall.ECONNREFUSED)
			}
			w.outcome <- got
		}
	}
}

func (t *transport) start(k key, association assoc.Association, features assoc.Features) *mapping.Session {
	session := mapping.Start(association, mapping.Config{Features: features, Marking: k.marking, Ended: func(session *mapping.Session) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.remove(k, nil, session)
	}})
	p := t.peer(k)
	p.sessions = append(p.sessions, session)
	t.sessions[session] = struct{}{}
	return session
}

func (t *transport) peer(k key) *peer {
	if t.peers[k] == nil {
		t.peers[k] = new(peer)
	}
	return t.peers[k]
}

// remove removes a handshake or a session from its peer, and the peer once it has neither.
func (t *transport) remove(k key, h *handshake, session *mapping.Session) {
	delete(t.sessions, session)
	p := t.peer(k)
	p.sessions = slices.DeleteFunc(p.sessions, func(s *mapping.Session) bool { return s == session })
	if p.handshake == h {
		p.handshake = nil
	}
	if p.handshake == nil && len(p.sessions) == 0 {
		delete(t.peers, k)
	}
}
