package sctp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
	"github.com/neat-go/neat/transports/sctp/internal/plain"
)

const (
	// backlog is how many flows may wait for Accept: Linux's default for TCP.
	backlog = 4096
	// maxIdle bounds the associations without a flow, which take 60 to 90 KB each. The
	// application never sees them, and so cannot refuse them.
	maxIdle = 1024
	// closeTimeout is how long Close waits for idle associations to end, since they hold the
	// port.
	closeTimeout = time.Second
	// acceptPause is the wait after an error such as a lack of descriptors.
	acceptPause = 50 * time.Millisecond
)

type listener struct {
	transport    *transport
	associations assoc.Listener
	features     assoc.Features
	settings     transports.FlowSettings
	served       chan struct{}

	// sessions is guarded by the transport's lock.
	sessions map[*mapping.Session]netip.Addr // with the peer of each

	mu      sync.Mutex // a session takes this lock while it holds its own
	waiting chan flow
	closed  bool
}

func (t *transport) Listen(ctx context.Context, address string, settings transports.Settings) (transports.Listener, error) {
	features, err := t.check(settings)
	if err != nil {
		return nil, err
	}
	associations, err := t.stack.Listen(ctx, address, configure(settings))
	if err != nil {
		return nil, err
	}
	l := &listener{
		transport: t, associations: associations, features: features, settings: settings.Flow,
		served: make(chan struct{}), sessions: map[*mapping.Session]netip.Addr{}, waiting: make(chan flow, backlog),
	}
	go l.serve()
	return l, nil
}

func (l *listener) serve() {
	defer close(l.served)
	for {
		association, err := l.associations.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(acceptPause)
		case mapping.Agreed(association.Info()):
			l.start(association)
		case !l.offer(plain.New(association, l.features, l.settings)):
			association.Abort()
		}
	}
}

func (l *listener) start(association assoc.Association) {
	t := l.transport
	t.mu.Lock()
	defer t.mu.Unlock()
	session := mapping.Start(association, mapping.Config{
		Features: l.features,
		Accept:   func(f *mapping.Flow) bool { return l.offer(f) },
		Ended: func(session *mapping.Session) {
			t.mu.Lock()
			defer t.mu.Unlock()
			delete(l.sessions, session)
			delete(t.sessions, session)
		},
	})
	if l.sessions[session] = association.Info().Remote.Addr(); len(l.sessions) > maxIdle {
		l.evict()
	}
}

// evict ends one idle association if there are too many: the longest idle of the peer that has
// the most. A peer that floods the listener so loses its own associations, and a client whose
// first flow is on its way keeps its association.
func (l *listener) evict() {
	type idleSet struct {
		count  int
		oldest *mapping.Session
		since  time.Time
	}
	var total int
	var most idleSet
	byPeer := map[netip.Addr]idleSet{}
	for session, peer := range l.sessions {
		since, idle := session.IdleSince()
		if !idle {
			continue
		}
		own := byPeer[peer]
		if own.count++; own.oldest == nil || since.Before(own.since) {
			own.oldest, own.since = session, since
		}
		if byPeer[peer], total = own, total+1; own.count > most.count || own.count == most.count && own.since.Before(most.since) {
			most = own
		}
	}
	if total > maxIdle {
		most.oldest.Abort()
	}
}

func (l *listener) offer(f flow) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.waiting) == backlog {
		return false
	}
	l.waiting <- f
	return true
}

func (l *listener) Accept() (transports.Conn, error) {
	if f, ok := <-l.waiting; ok {
		return l.transport.conn(f), nil
	}
	return transports.Conn{}, l.closedError("accept")
}

func (l *listener) closedError(op string) error {
	return &net.OpError{Op: op, Net: "sctp", Addr: l.Addr(), Err: net.ErrClosed}
}

func (l *listener) Addr() net.Addr { return l.associations.Addr() }

// Close refuses the flows that wait and all later ones. An association ends
// with the last flow that was accepted from it.
func (l *listener) Close() error {
	l.mu.Lock()
	was := l.closed
	l.closed = true
	l.mu.Unlock()
	if was {
		return l.closedError("close")
	}
	close(l.waiting)
	for f := range l.waiting {
		if mapped, ok := f.(*mapping.Flow); ok {
			mapped.Refuse()
		} else {
			_ = f.Abort() // never fails
		}
	}
	err := l.associations.Close()
	<-l.served

	t := l.transport
	t.mu.Lock()
	ending := drain(l.sessions)
	for session := range l.sessions {
		t.sessions[session] = struct{}{}
	}
	t.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = await(ctx, ending) // the rest end in the background
	return err
}
