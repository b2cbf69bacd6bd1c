package backup

import (
	"sync"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/util/progress"
)

// counters hold the progress and the result of one [Send]. They are safe for concurrent use.
type counters struct {
	mu          sync.Mutex
	result      Result
	total, have int64 // bytes of the files that were not given up
	confirmed   int64 // settled items, and the bytes that the receiver has reported of partial files
	moving      map[*item]*api.Flow
	firstErr    error
}

// resize sets a file's size. before is the size that the total includes so far.
func (t *counters) resize(it *item, size, before int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.size = size
	t.total += size - before
}

// set records how much of a file the receiver has.
func (t *counters) set(it *item, have int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.have, t.confirmed = t.have+have-it.have, t.confirmed+have-it.confirmed
	it.have, it.confirmed = have, have
}

func (t *counters) start(it *item, flow *api.Flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.moving[it] = flow
}

func (t *counters) stop(it *item) {
	t.mu.Lock()
	defer t.mu.Unlock()
	moved := min(delivered(t.moving[it]), it.size-it.have)
	delete(t.moving, it)
	it.have += moved
	t.have += moved
	t.result.Sent += progress.Bytes(moved)
}

// sent counts content that went in a pack.
func (t *counters) sent(n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.result.Sent += progress.Bytes(n)
}

// delivered returns the bytes that the peer has acknowledged, or the bytes written if the
// system does not report that.
func delivered(flow *api.Flow) int64 {
	stats := flow.Stats()
	if stats.BytesDelivered == 0 && stats.RTT == 0 {
		return stats.BytesWritten
	}
	return min(stats.BytesDelivered, stats.BytesWritten)
}

// store counts an item as stored. sent is false if the receiver had it already.
func (t *counters) store(it *item, sent bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.state = settled
	t.confirmed++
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

func (t *counters) fail(it *item, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	it.state = settled
	t.confirmed++
	t.total, t.have = t.total-it.size, t.have-it.have
	if t.result.Failed++; t.firstErr == nil {
		t.firstErr = err
	}
}

func (t *counters) state() progress.State {
	t.mu.Lock()
	defer t.mu.Unlock()
	var moved progress.Bytes
	for it, flow := range t.moving {
		moved += progress.Bytes(min(delivered(flow), it.size-it.have))
	}
	return progress.State{Done: progress.Bytes(t.have) + moved, Total: progress.Bytes(t.total), Fetched: t.result.Sent + moved}
}

// A progressMark measures how near the work is to its end, in two ways. delivered rises at
// once, but a relay may still lose that data. confirmed is certain, but may rise only in the
// next session.
type progressMark struct{ delivered, confirmed int64 }

// advance reports whether either measure has reached a new maximum, and keeps the maxima.
func (h *progressMark) advance(now progressMark) bool {
	before := *h
	*h = progressMark{max(h.delivered, now.delivered), max(h.confirmed, now.confirmed)}
	return *h != before
}

func (t *counters) progressMark() progressMark {
	t.mu.Lock()
	defer t.mu.Unlock()
	return progressMark{t.have - t.total, t.confirmed}
}
