package assoctest

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sort"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	window = 16 << 20 // bytes sent and not received
	// lead is how far ahead of the link Writable lets a sender run.
	lead = time.Millisecond
)

// A path is what the two ends of an association in memory share.
type path struct {
	*Memory
	lock    sync.Mutex // guards the path and both ends
	random  *rand.Rand
	changed chan struct{} // nil unless a call waits
	shut    bool
}

func newPath(m *Memory, number uint64) *path {
	return &path{Memory: m, random: rand.New(rand.NewPCG(m.Seed, number))}
}

func (p *path) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

type arrival struct {
	assoc.Message
	at time.Time
}

type end struct {
	*path
	peer *end
	info assoc.Info

	err      error
	inbox    []arrival // by time
	held     int       // bytes in inbox
	busy     time.Time // when the link has sent all
	ackedAt  time.Time // when all that was sent is acknowledged
	inOrder  map[uint16]time.Time
	counters assoc.Stats
}

// await waits until the time that when returns, and then returns with the lock still held. If
// when returns false, await waits for a change.
func (e *end) await(ctx context.Context, when func() (time.Time, bool)) error {
	for e.err == nil && ctx.Err() == nil {
		var alarm <-chan time.Time
		if at, ok := when(); ok {
			if !at.After(time.Now()) {
				return nil
			}
			alarm = time.After(time.Until(at))
		}
		if e.changed == nil {
			e.changed = make(chan struct{})
		}
		changed := e.changed
		e.lock.Unlock()
		select {
		case <-changed:
		case <-alarm:
		case <-ctx.Done():
		}
		e.lock.Lock()
	}
	if e.err != nil {
		return e.err
	}
	return ctx.Err()
}

func (e *end) awaitRoom(ctx context.Context, at time.Time) error {
	err := e.await(ctx, func() (time.Time, bool) { return at, e.shut || e.peer.held < window })
	if err == nil && e.shut {
		return syscall.EPIPE
	}
	return err
}

func (e *end) Writable(ctx context.Context) (int, error) {
	e.lock.Lock()
	defer e.lock.Unlock()
	if e.Rate == 0 {
		return 64 << 10, e.awaitRoom(ctx, time.Time{})
	}
	return 1 + e.Rate/int(time.Second/lead), e.awaitRoom(ctx, e.busy.Add(-lead))
}

func (e *end) Send(ctx context.Context, m assoc.Message) error {
	if len(m.Data) == 0 || len(m.Data) > e.info.MaxMessage || m.Stream >= e.info.OutStreams {
		return syscall.EINVAL
	}
	e.lock.Lock()
	defer e.lock.Unlock()
	if err := e.awaitRoom(ctx, time.Time{}); err != nil {
		return err
	}
	e.counters.BytesSent += uint64(len(m.Data))
	at, arrives := e.transmit(m)
	e.ackedAt = later(e.ackedAt, at.Add(e.Delay))
	if arrives {
		m.Data = bytes.Clone(m.Data)
		inbox := e.peer.inbox
		i := sort.Search(len(inbox), func(i int) bool { return inbox[i].at.After(at) })
		e.peer.inbox = slices.Insert(inbox, i, arrival{m, at})
		e.peer.held += len(m.Data)
		e.wake()
	}
	return nil
}

// transmit returns when m arrives, or when the peer learns that it will not.
func (e *end) transmit(m assoc.Message) (at time.Time, arrives bool) {
	now := time.Now()
	if e.busy = later(e.busy, now); e.Rate > 0 {
		e.busy = e.busy.Add(time.Duration(len(m.Data)) * time.Second / time.Duration(e.Rate))
	}
	at, arrives = e.busy, true
	for tries := 0; arrives && e.random.Float64() < e.Loss; tries++ {
		at = at.Add(2 * e.Delay)
		e.counters.Retransmits++
		arrives = m.Limit == assoc.Reliable ||
			m.Limit == assoc.LimitRetransmits && tries < m.Retransmits ||
			m.Limit == assoc.LimitLifetime && at.Sub(now) < m.Lifetime
	}
	at = at.Add(e.Delay + time.Duration(e.random.Int64N(int64(e.Jitter)+1)))
	if !m.Unordered {
		if e.inOrder == nil {
			e.inOrder = map[uint16]time.Time{}
		}
		at = later(at, e.inOrder[m.Stream])
		e.inOrder[m.Stream] = at
	}
	return at, arrives
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (e *end) Receive(ctx context.Context, p []byte) (assoc.Piece, error) {
	e.lock.Lock()
	defer e.lock.Unlock()
	err := e.await(ctx, func() (time.Time, bool) {
		if len(e.inbox) > 0 {
			return e.inbox[0].at, true
		}
		return e.ackedAt, e.shut
	})
	if err != nil {
		return assoc.Piece{}, err
	}
	if len(e.inbox) == 0 {
		return assoc.Piece{}, io.EOF
	}
	first := &e.inbox[0]
	n := copy(p, first.Data)
	piece := assoc.Piece{Stream: first.Stream, PPID: first.PPID, N: n, End: n == len(first.Data)}
	if first.Data = first.Data[n:]; piece.End {
		first.Data, e.inbox = nil, e.inbox[1:]
	}
	if e.held >= window {
		e.wake()
	}
	e.held -= n
	e.counters.BytesReceived += uint64(n)
	return piece, nil
}

func (e *end) Flush(ctx context.Context) error {
	e.lock.Lock()
	defer e.lock.Unlock()
	at := e.ackedAt
	return e.await(ctx, func() (time.Time, bool) { return at, true })
}

func (e *end) Shutdown(ctx context.Context) error {
	e.lock.Lock()
	defer e.lock.Unlock()
	e.shut = true
	e.wake()
	return e.await(ctx, func() (time.Time, bool) { return later(e.ackedAt, e.peer.ackedAt), true })
}

func (e *end) Abort() {
	e.lock.Lock()
	defer e.lock.Unlock()
	if ended := e.shut && !e.ackedAt.After(time.Now()); !ended && e.peer.err == nil {
		e.peer.err = syscall.ECONNRESET
	}
	e.err = net.ErrClosed
	e.wake()
}

func (e *end) Info() assoc.Info { return e.info }

func (e *end) Stats() assoc.Stats {
	e.lock.Lock()
	defer e.lock.Unlock()
	stats := e.counters
	stats.RTT, stats.PathMTU = 2*e.Delay, 1280
	return stats
}
