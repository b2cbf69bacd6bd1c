package overudp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	// The queue of unsent data lasts this long at the current rate, within bounds.
	queueTime       = 2 * time.Millisecond
	minQueuePackets = 3
	maxQueueBytes   = 256 << 10

	// maxChunks bounds the memory when messages are tiny.
	maxChunks = 8192
)

func (a *association) Send(ctx context.Context, m assoc.Message) error {
	if len(m.Data) == 0 || len(m.Data) > maxMessage {
		return fmt.Errorf("a message has 1 to %d bytes, not %d: %w", maxMessage, len(m.Data), syscall.EMSGSIZE)
	}
	m.Data = clone(m.Data)
	a.mu.Lock()
	defer a.mu.Unlock()
	if m.Stream >= a.info.OutStreams {
		return fmt.Errorf("stream %d, but the association has %d: %w", m.Stream, a.info.OutStreams, syscall.EINVAL)
	}
	if err := a.awaitSend(ctx, func() bool { return a.fits(len(m.Data)) }); err != nil {
		return err
	}
	if !a.info.PartialReliability {
		m.Limit = assoc.Reliable
	}
	now := a.now()
	if a.out.empty() {
		a.timers.progress = a.timers.began.Add(now)
	}
	a.out.add(&message{Message: m, expires: now + min(m.Lifetime, never-now)})
	a.proceed(now)
	return nil
}

func (a *association) Writable(ctx context.Context) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	err := a.awaitSend(ctx, func() bool { return a.out.unsent <= a.queueTarget()/2 && a.fits(a.payload()) })
	if err != nil {
		return 0, err
	}
	// What the windows have room for leaves at once. Asking for it now keeps the
	// path full on a busy machine, where the caller seldom runs.
	wanted := min(a.queueTarget()+a.out.room(), maxQueueBytes) - a.out.unsent
	return max(min(wanted, sendBuffer-a.out.buffered()), 1), nil
}

func (a *association) Flush(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	queued, settled := a.out.queued, false
	err := a.await(ctx, func() bool { settled = a.out.settled(queued); return settled })
	if err != nil || settled || errors.Is(a.err, io.EOF) {
		return err
	}
	return a.err
}

func (a *association) fits(size int) bool {
	return a.out.buffered()+size <= sendBuffer && a.out.backlog.len() < maxChunks
}

func (a *association) awaitSend(ctx context.Context, ready func() bool) error {
	if err := a.await(ctx, func() bool { return a.closing || ready() }); err != nil {
		return err
	}
	if errors.Is(a.err, io.EOF) || a.err == nil && a.closing {
		return syscall.EPIPE
	}
	return a.err
}

// queueTarget returns how many unsent bytes keep the sender busy.
func (a *association) queueTarget() int {
	atRate := int64(a.out.congestion.window()) * int64(queueTime) / int64(a.out.rtt.smoothed)
	return max(int(min(atRate, maxQueueBytes)), minQueuePackets*a.payload())
}

func (a *association) handleSack(value []byte) {
	k, ok := parseSack(value)
	if !ok || !a.out.plausible(k) {
		return
	}
	if k.through != a.out.acked || int64(k.window) < int64(a.payload()) {
		a.timers.progress = a.timers.lastReceived
	}
	now := a.now()
	a.out.acknowledge(k, true, now)
	a.proceed(now)
}
