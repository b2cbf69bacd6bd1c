package engine

import (
	"context"
	"net"
	"sync"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/selection"
)

// A host is the [session.Host] of one dial or listener inside the daemon.
type host struct {
	adviser
	origin flows.Origin

	mu        sync.Mutex
	unclaimed map[net.Conn]flows.ID
}

func (e *Engine) newHost(r Request) *host {
	return &host{adviser: adviser{e, r.Caller}, origin: r.Origin}
}

func (h *host) Advise(ctx context.Context, q selection.Question) ([]selection.Advice, error) {
	if !h.caller.Admin() {
		if err := checkPrivilege(q); err != nil {
			return nil, err
		}
	}
	return h.adviser.Advise(ctx, q)
}

func (h *host) Track(source session.Source) (untrack func()) {
	registry, held := h.engine.config.Flows, &h.engine.held
	local := held.Add(source)
	id := registry.Add(flows.Snapshot{Owner: h.caller, Origin: h.origin, Flow: source.Describe()}, held, local)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.unclaimed == nil {
		h.unclaimed = make(map[net.Conn]flows.ID, 1)
	}
	h.unclaimed[source.Conn()] = id
	repay := h.engine.loans.note(source.Conn(), h.caller)
	return func() {
		repay()
		held.Remove(local)
		registry.Remove(id, new(source.Describe()))
	}
}

func (h *host) DialFailed(dial session.Flow) {
	h.engine.config.Flows.Failed(flows.Snapshot{Owner: h.caller, Origin: h.origin, Flow: dial})
}

// claim pairs a new flow with the ID that Track gave it.
func (h *host) claim(flow *api.Flow) *Flow {
	h.mu.Lock()
	defer h.mu.Unlock()
	id := h.unclaimed[flow]
	if delete(h.unclaimed, flow); len(h.unclaimed) == 0 {
		h.unclaimed = nil // it would last as long as the flow
	}
	return &Flow{flow, id}
}

// heldFlows is the [flows.Keeper] of the daemon's own sockets.
type heldFlows struct{ session.Sources }

func (h *heldFlows) Describe(ctx context.Context, ids []session.FlowID) map[session.FlowID]session.Flow {
	described := make(map[session.FlowID]session.Flow, len(ids))
	for _, id := range ids {
		if source := h.Get(id); source != nil && ctx.Err() == nil {
			described[id] = source.Describe()
		}
	}
	return described
}

func (h *heldFlows) Change(_ context.Context, id session.FlowID, change session.Change) error {
	source := h.Get(id)
	if source == nil {
		return flows.ErrNotFound
	}
	return source.Change(change)
}
