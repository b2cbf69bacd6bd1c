package engine

import (
	"context"
	"maps"
	"sync"

	"github.com/neat-go/neat/internal/session"
)

// A Table has open flows by number, so that a daemon can list and change them. It is a
// [session.FlowHolder]. The zero value is empty.
type Table struct {
	mu     sync.Mutex
	lastID session.FlowID
	open   map[session.FlowID]*Flow
}

// Add gives a flow its number.
func (t *Table) Add(f *Flow) session.FlowID {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = make(map[session.FlowID]*Flow)
	}
	t.lastID++
	t.open[t.lastID] = f
	return t.lastID
}

// Remove forgets a flow.
func (t *Table) Remove(id session.FlowID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.open, id)
}

// Describe implements [session.FlowHolder].
func (t *Table) Describe(ctx context.Context, ids []session.FlowID) map[session.FlowID]session.Flow {
	described := make(map[session.FlowID]session.Flow, len(ids))
	for _, id := range ids {
		if f := t.get(id); f != nil && ctx.Err() == nil {
			described[id] = f.Describe()
		}
	}
	return described
}

// Change implements [session.FlowHolder].
func (t *Table) Change(_ context.Context, id session.FlowID, change session.Change) error {
	if f := t.get(id); f != nil {
		return f.change(change)
	}
	return session.ErrNoFlow
}

func (t *Table) get(id session.FlowID) *Flow {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[id]
}

func (t *Table) empty() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.open) == 0
}

func (t *Table) all() map[session.FlowID]*Flow {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.open)
}
