package mapping

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/internal/deadline"
)

// ErrTooLong is the error for a message beyond a limit, in bytes.
func ErrTooLong(length, limit int) error {
	return fmt.Errorf("a message has %d bytes and the limit is %d, so split it: %w", length, limit, syscall.EMSGSIZE)
}

// ErrShortBuffer is the error of a Read that has no room for the next message.
func ErrShortBuffer(length int) error {
	return fmt.Errorf("the next message has %d bytes: %w", length, io.ErrShortBuffer)
}

// wait releases the session's lock until one of its three events happens.
func (f *Flow) wait(change *signal, expired, cancelled <-chan struct{}) {
	changed := change.next()
	f.session.mu.Unlock()
	select {
	case <-changed:
	case <-expired:
	case <-cancelled:
	}
	f.session.mu.Lock()
}

// awaitData returns nil once there is data to read. Data that arrived before a reset is read
// first.
func (f *Flow) awaitData(ctx context.Context) error {
	for {
		expired := f.readDeadline.Expired()
		switch {
		case f.closed:
			return f.opError("read", net.ErrClosed)
		case deadline.Passed(expired):
			return f.opError("read", os.ErrDeadlineExceeded)
		case f.in.unread > 0:
			return nil
		case f.in.complete():
			return io.EOF
		case f.err != nil:
			return f.opError("read", f.err)
		case ctx.Err() != nil:
			return ctx.Err()
		}
		f.readers++
		f.replenish(true)
		f.session.reschedule(f)
		f.wait(&f.readable, expired, ctx.Done())
		f.readers--
	}
}

// WaitReadable returns nil once Read would return data, the end of the flow, or a reset.
func (f *Flow) WaitReadable(ctx context.Context) error {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	err := f.awaitData(ctx)
	if !f.closed && (f.in.complete() || f.err != nil) {
		return nil
	}
	return err
}

// Read returns bytes, or one message. A message that does not fit stays for the next call.
func (f *Flow) Read(p []byte) (n int, err error) {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	if len(p) == 0 && !f.delivery.Messages && !f.closed {
		return 0, nil
	}
	if err := f.awaitData(context.Background()); err != nil {
		return 0, err
	}
	if !f.delivery.Messages {
		n = f.in.bytes.read(p)
		f.consume(int64(n))
		return n, nil
	}
	if length := len(f.in.messages[0]); length > len(p) {
		return 0, f.opError("read", ErrShortBuffer(length))
	}
	n = copy(p, pop(&f.in.messages))
	f.consume(cost(n))
	return n, nil
}

// ReadMessage returns the next message, or some bytes of a byte stream.
func (f *Flow) ReadMessage() (message []byte, err error) {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	if err := f.awaitData(context.Background()); err != nil {
		return nil, err
	}
	if f.delivery.Messages {
		message = pop(&f.in.messages)
		f.consume(cost(len(message)))
	} else {
		message = make([]byte, min(f.in.unread, initialCredit))
		f.consume(int64(f.in.bytes.read(message)))
	}
	return message, nil
}

func (f *Flow) consume(n int64) {
	f.in.unread -= n
	f.replenish(true)
	f.session.reschedule(f)
}

// awaitWrite returns nil once ready, unless the flow cannot be written.
func (f *Flow) awaitWrite(ready func() bool) error {
	for {
		expired := f.writeDeadline.Expired()
		switch {
		case f.closed:
			return f.opError("write", net.ErrClosed)
		case deadline.Passed(expired):
			return f.opError("write", os.ErrDeadlineExceeded)
		case f.err != nil:
			return f.opError("write", f.err)
		case f.peerDone || f.fin != frameNotDue:
			return f.opError("write", syscall.EPIPE)
		case ready():
			return nil
		}
		f.wait(&f.writable, expired, nil)
	}
}

func (f *Flow) hasRoom() bool { return f.room() > 0 }

// Write queues bytes, or one message, which is taken whole or not at all.
// Concurrent writes do not mix.
func (f *Flow) Write(p []byte) (n int, err error) {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	if err := f.awaitWrite(func() bool { return !f.writing }); err != nil {
		return 0, err
	}
	f.writing = true
	defer func() {
		f.writing = false
		f.writable.wake()
	}()
	if f.delivery.Messages {
		return f.writeMessage(p, f.delivery, time.Time{})
	}
	for n < len(p) {
		if err := f.awaitWrite(f.hasRoom); err != nil {
			return n, err
		}
		part := min(int64(len(p)-n), f.room())
		f.out.bytes.write(p[n : n+int(part)])
		f.enqueued(part)
		n += int(part)
	}
	return n, nil
}

// writeMessage queues a message. Its lifetime begins once there is room for it, unless expires is set.
func (f *Flow) writeMessage(p []byte, d transports.Delivery, expires time.Time) (int, error) {
	if len(p) > MaxMessage {
		return 0, f.opError("write", ErrTooLong(len(p), MaxMessage))
	}
	if err := f.awaitWrite(f.hasRoom); err != nil {
		return 0, err
	}
	f.session.mu.Unlock() // a long copy would hold up the other flows
	l := outMessage{data: bytes.Clone(p), delivery: d, expires: expires}
	f.session.mu.Lock()
	if err := f.awaitWrite(f.hasRoom); err != nil {
		return 0, err
	}
	if d.Lifetime > 0 && expires.IsZero() {
		l.expires = time.Now().Add(d.Lifetime)
	}
	f.out.mixed = f.out.mixed || d != f.delivery
	f.out.messages = append(f.out.messages, l)
	f.enqueued(cost(len(p)))
	return len(p), nil
}
