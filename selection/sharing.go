package selection

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/transports"
)

// maxLeaderWait bounds the wait for another dial's race, whose attempts may be deep
// in their back-off by the time that the peer is back.
const maxLeaderWait = 3 * time.Second

// A destination is what dials have in common that could share an association.
type destination struct {
	host, group, realm string
	port, udpPort      uint16
}

// A leader is a race for which later dials to its destination wait, so that they can
// share its association. Otherwise each would fall back to TCP when its own attempt delay ran out.
type leader struct {
	to    destination
	until time.Time
	done  chan struct{}

	// These are set before done is closed.
	conclusive  bool
	failedPaths []cib.PathKey
}

// leaders is shared by all selectors, because associations are.
var leaders = struct {
	sync.Mutex
	running map[destination]*leader
}{running: make(map[destination]*leader)}

// awaitLeader is called before the first attempt. It makes r the leader, or waits
// for the current leader. It reports whether the ranking may have changed.
func (r *race) awaitLeader(ctx context.Context, now time.Time) bool {
	first := r.waiting[0]
	if !first.traits.Multistream || first.ready || r.followed {
		return false
	}
	to := destination{r.target.host, first.settings.Flow.Group, first.settings.Flow.Realm, r.target.port, first.settings.UDPPort}
	leaders.Lock()
	l := leaders.running[to]
	if l == nil || !now.Before(l.until) {
		r.leader, r.followed = &leader{to: to, until: now.Add(maxLeaderWait), done: make(chan struct{})}, true
		leaders.running[to], l = r.leader, nil
	}
	leaders.Unlock()
	if l != nil {
		timer := time.NewTimer(l.until.Sub(now))
		defer timer.Stop()
		select {
		case <-l.done:
			r.followed, r.failedPaths = l.conclusive, l.failedPaths // if the leader was cancelled, a follower takes its place
		case <-timer.C:
			r.followed = true
		case <-ctx.Done():
		}
	}
	// Also for a new leader, since the last may have just ended.
	for _, e := range r.entrants {
		r.loadPathState(e, time.Now())
	}
	r.waiting = rank(r.entrants)
	return true
}

// releaseFollowers lets the dials that wait for this race go on.
func (r *race) releaseFollowers(conclusive bool) {
	l := r.leader
	if l == nil {
		return
	}
	l.conclusive, l.failedPaths = conclusive, r.failedPaths
	leaders.Lock()
	if leaders.running[l.to] == l {
		delete(leaders.running, l.to)
	}
	leaders.Unlock()
	close(l.done)
}

// preferOpenAssociation moves an open association to the front, unless the intent prefers
// the transport that is there, or that transport needs no handshake.
func preferOpenAssociation(ranked []*entrant) {
	at := slices.IndexFunc(ranked, func(e *entrant) bool { return e.ready })
	if at < 1 {
		return
	}
	if ready, first := ranked[at], ranked[0]; lastResort(first) || first.traits.Handshake && ready.wanted <= first.wanted {
		moveToFront(ranked, at)
	}
}

// shareDelay has the SCTP attempts at the front split one attempt delay, so that
// TCP starts on time where a firewall drops them all.
func shareDelay(ranked []*entrant) {
	ahead := prefixLength(ranked, func(e *entrant) bool { return e.traits.Multistream })
	for i, e := range ranked {
		if e.sharers = 1; i < ahead && ahead < len(ranked) {
			e.sharers = ahead
		}
	}
}

// discard ends a connection that lost the race. An SCTP flow is aborted, since Close could wait.
func discard(conn transports.Conn) {
	if stream, ok := conn.Stream(); ok {
		_ = stream.Abort()
	} else {
		_ = conn.Data.Close()
	}
}
