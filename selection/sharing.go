package selection

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/transports"
)

// maxFollow bounds the wait for another dial's race, whose attempts may be deep
// in their back-off by the time that the peer is back.
const maxFollow = 3 * time.Second

// A destination is what dials have in common that could share an association.
type destination struct {
	host, group, realm string
	port, udpPort      uint16
}

// A lead is a race for which later dials to its destination wait. Left to
// themselves, each would fall to TCP when its own attempt delay ran out.
type lead struct {
	to    destination
	until time.Time
	done  chan struct{}

	// These are set before done is closed.
	conclusive bool
	letDown    []cib.PathKey
}

// leads spans selectors, as associations do.
var leads = struct {
	sync.Mutex
	running map[destination]*lead
}{running: make(map[destination]*lead)}

// awaitLead is called before the first attempt. It makes r the lead, or waits
// for the one that there is. It reports whether the ranking may have changed.
func (r *race) awaitLead(ctx context.Context, now time.Time) bool {
	first := r.waiting[0]
	if !first.traits.Multistream || first.ready || r.followed {
		return false
	}
	to := destination{r.target.host, first.settings.Flow.Group, first.settings.Flow.Realm, r.target.port, first.settings.UDPPort}
	leads.Lock()
	l := leads.running[to]
	if l == nil || !now.Before(l.until) {
		r.lead, r.followed = &lead{to: to, until: now.Add(maxFollow), done: make(chan struct{})}, true
		leads.running[to], l = r.lead, nil
	}
	leads.Unlock()
	if l != nil {
		timer := time.NewTimer(l.until.Sub(now))
		defer timer.Stop()
		select {
		case <-l.done:
			r.followed, r.letDown = l.conclusive, l.letDown // a cancelled lead needs an heir
		case <-timer.C:
			r.followed = true
		case <-ctx.Done():
		}
	}
	// Also for a new lead, since the last may have just ended.
	for _, e := range r.entrants {
		r.assess(e, time.Now())
	}
	r.waiting = rank(r.entrants)
	return true
}

// endLead lets the followers go.
func (r *race) endLead(conclusive bool) {
	l := r.lead
	if l == nil {
		return
	}
	l.conclusive, l.letDown = conclusive, r.letDown
	leads.Lock()
	if leads.running[l.to] == l {
		delete(leads.running, l.to)
	}
	leads.Unlock()
	close(l.done)
}

// favourReady moves an open association to the front, unless the intent puts
// another transport or one without a handshake there.
func favourReady(ranked []*entrant) {
	at := slices.IndexFunc(ranked, func(e *entrant) bool { return e.ready })
	if at < 1 {
		return
	}
	if ready, first := ranked[at], ranked[0]; lastResort(first) || first.traits.Handshake && ready.wanted <= first.wanted {
		copy(ranked[1:], ranked[:at])
		ranked[0] = ready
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

// discard ends a connection that nobody got. Closing an SCTP flow could wait.
func discard(conn transports.Conn) {
	if stream, ok := conn.Stream(); ok {
		_ = stream.Abort()
	} else {
		_ = conn.Data.Close()
	}
}
