package framing

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// linger is how long Close waits without progress, as on SCTP.
	linger = 10 * time.Second
	// chunk is the unit of progress, and the largest buffer that a Writer keeps.
	chunk = 32 << 10
)

// A Stream is what a [Writer] writes to. It stays usable after a timeout.
type Stream interface {
	Write([]byte) (int, error)
	SetWriteDeadline(time.Time) error
}

// A Writer sends messages on a byte stream, whose write deadline it takes over. It is safe for
// concurrent use.
//
// A message is taken whole or not at all. If time runs out after its first byte, it counts as
// written, and the rest is sent in the background. Later messages wait for that.
type Writer struct {
	framer Framer
	stream Stream

	turn     chan struct{} // full while a message is being sent
	buffer   []byte        // belongs to whoever has the turn
	progress atomic.Int64  // counts the chunks sent in the background

	mu       sync.Mutex
	deadline time.Time
	expires  time.Time     // of the message that is being sent
	changed  chan struct{} // if not nil, it is closed when deadline or closed changes
	behind   chan struct{} // if not nil, it is closed when the background has finished
	err      error         // why the background could not finish
	closed   bool
}

// NewWriter returns a Writer without a deadline.
func NewWriter(framer Framer, stream Stream) *Writer {
	return &Writer{framer: framer, stream: stream, turn: make(chan struct{}, 1)}
}

// WriteMessage sends a message. Unless expires is zero, a message that has not begun by then is
// given up, which is no error.
func (w *Writer) WriteMessage(message []byte, expires time.Time) error {
	err := w.writeMessage(message, expires)
	if errors.Is(err, os.ErrDeadlineExceeded) && hasPassed(expires) {
		return nil
	}
	return err
}

func (w *Writer) writeMessage(message []byte, expires time.Time) error {
	if err := w.takeTurn(expires); err != nil {
		return err
	}
	frame, err := Append(w.framer, w.buffer[:0], message)
	if err != nil {
		<-w.turn
		return Error{err}
	}
	if cap(frame) <= chunk {
		w.buffer = frame
	}
	if !expires.IsZero() {
		w.setExpiry(expires)
	}
	n, err := w.stream.Write(frame)
	if !expires.IsZero() {
		w.setExpiry(time.Time{})
	}
	if n > 0 && errors.Is(err, os.ErrDeadlineExceeded) {
		return w.finishLater(frame[n:])
	}
	<-w.turn
	return err
}

// Between runs f between two messages, as a half-close needs.
func (w *Writer) Between(f func() error) error {
	if err := w.takeTurn(time.Time{}); err != nil {
		return err
	}
	defer func() { <-w.turn }()
	return f()
}

func (w *Writer) takeTurn(expires time.Time) error {
	for {
		select {
		case w.turn <- struct{}{}:
		default:
			if taken, err := w.awaitTurn(expires); err != nil {
				return Error{err}
			} else if !taken {
				continue
			}
		}
		w.mu.Lock()
		err := w.err
		if w.closed {
			err = Error{net.ErrClosed}
		}
		w.mu.Unlock()
		if err != nil {
			<-w.turn
		}
		return err
	}
}

// awaitTurn returns neither the turn nor an error if the deadline has changed.
func (w *Writer) awaitTurn(expires time.Time) (taken bool, _ error) {
	w.mu.Lock()
	if w.changed == nil {
		w.changed = make(chan struct{})
	}
	limit, changed, closed := earlier(w.deadline, expires), w.changed, w.closed
	w.mu.Unlock()
	if closed {
		return false, net.ErrClosed
	}
	var timeout <-chan time.Time
	if !limit.IsZero() {
		timeout = time.After(time.Until(limit))
	}
	select {
	case w.turn <- struct{}{}:
		return true, nil
	case <-changed:
		return false, nil
	case <-timeout:
		return false, os.ErrDeadlineExceeded
	}
}

// finishLater hands the turn to a goroutine that sends the rest of a frame without a deadline.
func (w *Writer) finishLater(rest []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		<-w.turn
		return Error{net.ErrClosed}
	}
	w.behind = make(chan struct{})
	_ = w.applyDeadline() // if the stream is closed, the write fails
	go func() {
		var err error
		for more := true; more; more = err == nil && len(rest) > 0 { // an empty write flushes TLS
			var n int
			n, err = w.stream.Write(rest[:min(len(rest), chunk)])
			rest = rest[n:]
			w.progress.Add(1)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		close(w.behind)
		w.behind, w.err = nil, err
		_ = w.applyDeadline()
		<-w.turn
	}()
	return nil
}

// SetDeadline also applies to calls that wait already.
func (w *Writer) SetDeadline(t time.Time) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.deadline = t
	w.wake()
	return w.applyDeadline()
}

func (w *Writer) setExpiry(t time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.expires = t
	_ = w.applyDeadline() // if the stream is closed, the write fails
}

func (w *Writer) applyDeadline() error {
	if w.behind != nil {
		return w.stream.SetWriteDeadline(time.Time{})
	}
	return w.stream.SetWriteDeadline(earlier(w.deadline, w.expires))
}

func (w *Writer) wake() {
	if w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}

// Close takes no more messages, and waits for the rest of one that counts as written. After an
// error the stream ends in mid-message, so the caller should reset it.
func (w *Writer) Close() error {
	w.mu.Lock()
	w.closed = true
	w.wake()
	behind := w.behind
	w.mu.Unlock()
	for before := w.progress.Load(); behind != nil; {
		select {
		case <-behind:
			behind = nil
		case <-time.After(linger):
			now := w.progress.Load()
			if now == before {
				return Error{fmt.Errorf("the peer has not taken the rest of the last message: %w", os.ErrDeadlineExceeded)}
			}
			before = now
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

func hasPassed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
