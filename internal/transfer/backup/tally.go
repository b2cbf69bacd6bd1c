package backup

import (
	"sync"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/util/progress"
)

// A tally counts for one [Send]. It is safe for concurrent use.
type tally struct {
	mu          sync.Mutex
	result      Result
	total, have int64 // bytes of the files that were not given up
	vouched     int64 // settled items, and the bytes that the receiver has reported of partial files
	moving      map[*item]*api.Flow
	firstErr    error
}

// resize gives a file its size, of which it had counted before.
func (t *tally) resize(it *item, size, before int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.size = size
	t.total += size - before
}

// set records how much of a file the receiver has.
func (t *tally) set(it *item, have int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.have, t.vouched = t.have+have-it.have, t.vouched+have-it.vouched
	it.have, it.vouched = have, have
}

func (t *tally) start(it *item, flow *api.Flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.moving[it] = flow
}

func (t *tally) stop(it *item) {
	t.mu.Lock()
	defer t.mu.Unlock()
	moved := min(delivered(t.moving[it]), it.size-it.have)
	delete(t.moving, it)
	it.have += moved
	t.have += moved
	t.result.Sent += progress.Bytes(moved)
}

// sent counts content that went in a pack.
func (t *tally) sent(n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.result.Sent += progress.Bytes(n)
}

// delivered leaves out what waits in the socket, where the system tells.
func delivered(flow *api.Flow) int64 {
	stats := flow.Stats()
	if stats.BytesDelivered == 0 && stats.RTT == 0 {
		return stats.BytesWritten
	}
	return min(stats.BytesDelivered, stats.BytesWritten)
}

// store counts an item as safe. With sent, this run brought it there.
func (t *tally) store(it *item, sent bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.state = settled
	t.vouched++
	t.have += it.size - it.have
	switch it.kind {
	case kindFolder:
		t.result.Folders++
	case kindLink:
		t.result.Links++
	case kindFile:
		t.result.Files++
		t.result.Size += progress.Bytes(it.size)
		if !sent {
			t.result.Present++
		}
	}
}

func (t *tally) fail(it *item, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.state = settled
	t.vouched++
	t.total, t.have = t.total-it.size, t.have-it.have
	if t.result.Failed++; t.firstErr == nil {
		t.firstErr = err
	}
}

func (t *tally) state() progress.State {
	t.mu.Lock()
	defer t.mu.Unlock()
	var moved progress.Bytes
	for it, flow := range t.moving {
		moved += progress.Bytes(min(delivered(flow), it.size-it.have))
	}
	return progress.State{Done: progress.Bytes(t.have) + moved, Total: progress.Bytes(t.total), Fetched: t.result.Sent + moved}
}

// A headway measures how near the work is to its end, in two ways. What flows have
// delivered shows at once, but a relay may have lost it. What the receiver vouches for
// shows only in the next session.
type headway struct{ delivered, vouched int64 }

// advance reports whether either measure is at a new high, and keeps the highs.
func (h *headway) advance(now headway) bool {
	before := *h
	*h = headway{max(h.delivered, now.delivered), max(h.vouched, now.vouched)}
	return *h != before
}

func (t *tally) headway() headway {
	t.mu.Lock()
	defer t.mu.Unlock()
	return headway{t.have - t.total, t.vouched}
}
