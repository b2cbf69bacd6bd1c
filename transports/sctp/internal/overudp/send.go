package overudp

import (
	"bytes"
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

	// maxChunks bounds the memory and the engine's work when messages are tiny.
	maxChunks = 8192
)

func (a *association) Send(ctx context.Context, m assoc.Message) error {
	if len(m.Data) == 0 || len(m.Data) > maxMessage {
		return fmt.Errorf("a message has 1 to %d bytes, not %d: %w", maxMessage, len(m.Data), syscall.EMSGSIZE)
	}
	m.Data = bytes.Clone(m.Data)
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
	queued := &message{Message: m}
	if m.Limit == assoc.LimitLifetime {
		queued.expires = time.Now().Add(m.Lifetime)
	}
	idle := a.out.buffered() == 0
	a.out.add(queued)
	if idle {
		a.timers.progress = time.Now()
	}
	a.pump()
	return nil
}

func (a *association) Writable(ctx context.Context) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	err := a.awaitSend(ctx, func() bool { return a.out.unsent() <= a.queueTarget()/2 && a.fits(a.payload()) })
	if err != nil {
		return 0, err
	}
	// What the windows have room for leaves at once. Asking for it now keeps the
	// path full on a busy machine, where the caller seldom runs.
	room := max(min(a.engine.congestionWindow(), a.out.window)-a.out.inFlight, 0)
	wanted := min(a.queueTarget()+room, maxQueueBytes) - a.out.unsent()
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
	return a.out.buffered()+size <= sendBuffer && len(a.out.backlog) < maxChunks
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

// queueTarget returns how many unsent bytes keep the engine busy.
func (a *association) queueTarget() int {
	rtt := max(a.rtt(), time.Microsecond)
	atRate := int64(a.engine.congestionWindow()) * int64(queueTime) / int64(rtt)
	return max(int(min(atRate, maxQueueBytes)), minQueuePackets*a.payload())
}

// pump gives the engine as little as keeps it busy, so that chunks are cut to
// the latest path MTU. It gives nothing that the peer has no room for: the
// engine would take a closed window for congestion.
func (a *association) pump() {
	o, target := &a.out, a.queueTarget()
	for len(o.backlog) > 0 && o.pending < target && len(o.chunks) < maxChunks {
		size := min(a.payload(), len(o.backlog[0].Data))
		if o.pending+o.inFlight+size > o.window && (len(o.chunks) > 0 || o.window == 0) {
			if len(o.chunks) == 0 {
				a.awaitWindow()
			}
			break
		}
		a.feed()
	}
	if a.closing && len(o.backlog) == 0 && a.err == nil {
		a.engine.shutdown()
	}
}

// feed gives the engine the next chunk.
func (a *association) feed() {
	if data := a.out.cut(a.payload()); data != nil {
		if err := a.engine.send(data); err != nil {
			a.abort(fmt.Errorf("%w: %w", err, syscall.ECONNRESET))
		}
	}
}

func (a *association) handleSack(value []byte) {
	o := &a.out
	s, ok := parseSack(value)
	if !ok || !o.plausible(s.through) || s.highest().after(o.highestSent()) {
		return
	}
	o.window = int(min(s.window, 1<<30))
	if s.through != o.acked || o.window < a.payload() {
		a.timers.progress = a.timers.lastReceived
	}
	if o.window > 0 {
		a.timers.persistAt, a.timers.persists = time.Time{}, 0
	}
	a.report(s.through)
	before := o.inFlight
	if last := o.acknowledge(s.through); last.sends == 1 && len(s.spans) == 0 {
		a.feedback.sample(a.timers.lastReceived.Sub(last.sentAt), before-o.inFlight, a.timers.lastReceived)
	}
	a.forward(false)
	a.pump() // first, since the engine's window grows only while it has data waiting
	a.feedback.relay(s, a.engine.congestionWindow(), o.highestSent(), func(s sack) { a.engine.tell(chunkSack, s.value()) })
}

// handleShutdown handles the peer's SHUTDOWN, which also acknowledges data.
func (a *association) handleShutdown(value []byte) {
	if len(value) != 4 {
		return
	}
	through := tsn(be.Uint32(value))
	if through.after(a.out.acked) && !a.out.plausible(through) {
		return
	}
	if through.after(a.out.acked) {
		a.out.acknowledge(through)
		a.timers.progress = a.timers.lastReceived
	}
	a.closing, a.feedback.told = true, a.out.acked
	for len(a.out.backlog) > 0 { // the engine takes no more after this chunk
		a.feed()
	}
	a.forward(false)
	a.engine.tell(chunkShutdown, be.AppendUint32(nil, uint32(a.out.acked)))
}

// forward tells the peer to skip abandoned chunks, unless it was told just now.
func (a *association) forward(again bool) {
	o := &a.out
	value := o.skippable(a.mtu() - headerSize - tlvHeaderSize)
	if value == nil {
		return
	}
	if through := tsn(be.Uint32(value)); again || through != o.forwarded || time.Since(o.forwardedAt) > a.rtt() {
		o.forwarded, o.forwardedAt = through, time.Now()
		a.control(chunkForwardTSN, value)
	}
}
