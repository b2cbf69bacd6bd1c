package mapping

import (
	"fmt"
	"net"
	"os"
	"time"

	"github.com/neat-go/neat/transports/internal/deadline"
)

// orphanTimeout is how long a closed flow goes on trying after Close gave up.
const orphanTimeout = time.Minute

// ErrUnconfirmed is the error of a Close that stopped waiting for the peer.
var ErrUnconfirmed = fmt.Errorf("the peer has not confirmed the last data: %w", os.ErrDeadlineExceeded)

// CloseWrite ends the data after what was written. It does not wait.
func (f *Flow) CloseWrite() error {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	switch {
	case f.closed:
		return f.opError("close", net.ErrClosed)
	case f.err != nil:
		return f.opError("close", f.err)
	case f.fin == frameNotDue:
		f.fin = frameDue
		f.writable.wake()
		f.session.reschedule(f)
	}
	return nil
}

// Close ends the flow after what was written, and waits until the peer has that data, because
// the process may be about to exit. Usually a reply has acknowledged it already. As in TCP,
// closing with data unread resets the flow.
func (f *Flow) Close() error {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.closed {
		return f.opError("close", net.ErrClosed)
	}
	f.markClosed()
	s.reschedule(f)
	if f.slotFreed {
		return nil
	}
	wrote := f.out.written > 0 // a failure drops what is unsent
	var timeout deadline.Deadline
	defer timeout.Set(time.Time{})
	for progress := int64(-1); !f.slotFreed && (!f.handedOver || f.out.acked < f.out.written); {
		if now := f.out.sent + f.out.acked; now > progress {
			progress = now
			timeout.Set(time.Now().Add(Linger))
		}
		if deadline.Passed(timeout.Expired()) {
			time.AfterFunc(orphanTimeout, func() { _ = f.Abort() })
			return f.opError("close", ErrUnconfirmed)
		}
		f.wait(&f.writable, timeout.Expired(), nil)
	}
	if f.broken && (!f.handedOver && wrote || f.out.acked < f.out.sent) {
		return f.opError("close", f.err)
	}
	return nil
}

// Abort resets the flow and discards what is unsent. It does not wait, and it interrupts a
// Close that is waiting.
func (f *Flow) Abort() error {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	f.reset(resetAborted)
	return nil
}

// Refuse is Abort for a flow that the application never got.
func (f *Flow) Refuse() {
	f.session.mu.Lock()
	defer f.session.mu.Unlock()
	f.reset(resetRefused)
}

func (f *Flow) reset(reason int64) {
	f.markClosed()
	f.dropUnsent()
	f.out.acked, f.handedOver = f.out.sent, true // nothing is worth waiting for
	if f.last == frameNotDue {
		f.last, f.reason = frameDue, reason
	}
	f.session.reschedule(f)
}

// markClosed closes the flow for the application, and wakes its blocked calls.
func (f *Flow) markClosed() {
	f.closed = true
	f.dropUnread()
	f.readDeadline.Set(time.Time{})
	f.writeDeadline.Set(time.Time{})
	f.wake()
}
