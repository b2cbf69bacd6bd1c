// Package plain is a flow that has an SCTP association to itself, for a peer
// that does not map flows to streams. It sends on stream 0 and reads all streams.
package plain

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/deadline"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
)

// shutdownTimeout is how long a shutdown goes on, also after Close gave up.
const shutdownTimeout = mapping.Linger + time.Minute

// A Flow is a [transports.Stream].
type Flow struct {
	association   assoc.Association
	features      assoc.Features
	delivery      transports.Delivery
	stackDelivery assoc.Delivery

	readDeadline, writeDeadline deadline.Deadline
	// reading and writing are locks that a deadline can interrupt.
	reading, writing chan struct{}
	inbox            // guarded by reading

	flowControl

	mu       sync.Mutex // orders Close and the setting of deadlines
	closed   atomic.Bool
	priority float64
}

var _ transports.Stream = (*Flow)(nil)

// New returns a flow that owns the association.
func New(association assoc.Association, features assoc.Features, settings transports.FlowSettings) *Flow {
	d := mapping.Normalize(settings.Delivery)
	if !association.Info().PartialReliability {
		d.Transmissions, d.Lifetime = 0, 0
	}
	f := &Flow{
		association: association, features: features, delivery: d, stackDelivery: mapping.StackDelivery(d, features, d.Lifetime),
		reading: make(chan struct{}, 1), writing: make(chan struct{}, 1), priority: mapping.Weight(settings.Priority),
	}
	f.start(association)
	return f
}

// A deadlineContext is a context that ends with a deadline, which may move meanwhile.
type deadlineContext struct {
	context.Context
	expired <-chan struct{}
}

func contextOf(d *deadline.Deadline) deadlineContext {
	return deadlineContext{context.Background(), d.Expired()}
}

func (u deadlineContext) Done() <-chan struct{} { return u.expired }

func (u deadlineContext) Err() error {
	if deadline.Passed(u.expired) {
		return context.DeadlineExceeded
	}
	return nil
}

func acquire(ctx context.Context, lock chan struct{}) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case lock <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *Flow) opError(op string, err error) error {
	switch {
	case f.closed.Load():
		err = net.ErrClosed
	case errors.Is(err, context.DeadlineExceeded):
		err = os.ErrDeadlineExceeded
	}
	return f.Info().OpError(op, err)
}

// Write sends p as one message, or as bytes in messages of one packet each.
func (f *Flow) Write(p []byte) (int, error) {
	return f.write(contextOf(&f.writeDeadline), p, func() assoc.Delivery { return f.stackDelivery })
}

// write calls delivery when the stack is ready for the data.
func (f *Flow) write(ctx context.Context, p []byte, delivery func() assoc.Delivery) (n int, err error) {
	info := f.Info()
	if err := acquire(ctx, f.writing); err != nil {
		return 0, f.opError("write", err)
	}
	defer func() { <-f.writing }()
	size := info.Payload
	if f.delivery.Messages {
		if size = min(info.MaxMessage, mapping.MaxMessage); len(p) > size {
			return 0, f.opError("write", mapping.ErrTooLong(len(p), size))
		}
		if len(p) == 0 {
			return 0, f.opError("write", errors.New("plain SCTP has no empty messages: send at least one byte"))
		}
	}
	defer f.unsent.Store(0)
	for budget := 0; n < len(p); {
		f.unsent.Store(int64(len(p) - n))
		if budget <= 0 { // a short queue keeps Close short
			if budget, err = f.association.Writable(ctx); err != nil {
				return n, f.opError("write", err)
			}
		}
		part := p[n:min(n+size, len(p))]
		if err := f.send(ctx, assoc.Message{Data: part, Delivery: delivery()}); err != nil {
			return n, f.opError("write", err)
		}
		n, budget = n+len(part), budget-len(part)
	}
	return n, nil
}

// CloseWrite fails and changes nothing. SCTP's shutdown also stops the peer
// from sending, so it would lose the reply that a half-close waits for.
func (f *Flow) CloseWrite() error {
	return f.opError("close", fmt.Errorf("plain SCTP has no half-close, so close the flow after the reply: %w", errors.ErrUnsupported))
}

// markClosed marks the flow closed and wakes all calls. It reports whether the flow was open.
func (f *Flow) markClosed() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	was := f.closed.Swap(true)
	f.readDeadline.Set(time.Unix(1, 0))
	f.writeDeadline.Set(time.Unix(1, 0))
	return !was
}

// Close delivers what was written and shuts the association down.
func (f *Flow) Close() error {
	if !f.markClosed() {
		return f.opError("close", net.ErrClosed)
	}
	ended := make(chan error, 1)
	go func() { ended <- f.shutdown() }()
	select {
	case err := <-ended:
		if err != nil && !errors.Is(err, net.ErrClosed) { // net.ErrClosed means that Abort was called
			return f.Info().OpError("close", err)
		}
		return nil
	case <-time.After(mapping.Linger):
		return f.Info().OpError("close", mapping.ErrUnconfirmed)
	}
}

func (f *Flow) shutdown() error {
	f.reading <- struct{}{}
	f.writing <- struct{}{}
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	var discarding sync.WaitGroup
	defer discarding.Wait()
	defer f.association.Abort()
	if f.err != nil { // the end has been reported
		return nil
	}
	discarding.Go(func() { // a peer with data to deliver could otherwise never finish the shutdown
		for buffer, err := make([]byte, pieceSize), error(nil); err == nil; {
			_, err = f.association.Receive(ctx, buffer)
		}
	})
	return f.association.Shutdown(ctx)
}

// Abort resets the association, also while Close waits.
func (f *Flow) Abort() error {
	f.markClosed()
	f.association.Abort()
	return nil
}
