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
		a.watch.progress = time.Now()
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
	return max(min(a.queueTarget()-a.out.unsent(), sendBuffer-a.out.buffered()), 1), nil
}

func (a *association) Flush(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	queued := a.out.queued
	if err := a.await(ctx, func() bool { return a.out.settled(queued) }); err != nil {
		return err
	}
	if errors.Is(a.err, io.EOF) {
		return nil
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
	const fixed = sackHeaderSize - tlvHeaderSize
	if len(value) < fixed {
		return
	}
	o, through := &a.out, tsn(be.Uint32(value))
	gaps, duplicates := int(be.Uint16(value[8:])), int(be.Uint16(value[10:]))
	if len(value) != fixed+4*(gaps+duplicates) || uint32(through-o.acked) > uint32(o.emitted) {
		return
	}
	// The engine walks every block, so they may not overlap, and must fit its buffer.
	usable, previous := 0, uint16(0)
	for ; usable < min(gaps, (engineMaxInput-headerSize-sackHeaderSize)/4); usable++ {
		block := value[fixed+4*usable:]
		if be.Uint16(block) <= previous || be.Uint16(block[2:]) < be.Uint16(block) {
			break
		}
		previous = be.Uint16(block[2:])
	}
	if usable < gaps || headerSize+tlvHeaderSize+len(value) > engineMaxInput {
		value = value[:fixed+4*usable]
		be.PutUint32(value[8:], uint32(usable)<<16)
	}

	o.window = int(min(be.Uint32(value[4:]), 1<<30))
	if through != o.acked || o.window < a.payload() {
		a.watch.progress = a.watch.heard
	}
	if o.window > 0 {
		a.watch.persistAt, a.watch.persists = time.Time{}, 0
	}
	o.acknowledge(through)
	a.forward(false)
	a.pump() // first, since the engine's window grows only while it has data waiting
	a.engine.tell(chunkSack, value)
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
