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
	case f.fin == unwanted:
		f.fin = due
		f.writable.wake()
		f.session.attend(f)
	}
	return nil
}

// Close ends the flow after what was written, and waits until the peer has
// that, since the process may be about to exit. A reply has usually said so
// already. As in TCP, closing with data unread resets the flow.
func (f *Flow) Close() error {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.closed {
		return f.opError("close", net.ErrClosed)
	}
	f.release()
	s.attend(f)
	if f.vacated {
		return nil
	}
	wrote := f.out.written > 0 // a failure drops what is unsent
	var patience deadline.Deadline
	defer patience.Set(time.Time{})
	for progress := int64(-1); !f.vacated && (!f.handedOver || f.out.acked < f.out.written); {
		if now := f.out.sent + f.out.acked; now > progress {
			progress = now
			patience.Set(time.Now().Add(Linger))
		}
		if deadline.Passed(patience.Expired()) {
			time.AfterFunc(orphanTimeout, func() { _ = f.Abort() })
			return f.opError("close", ErrUnconfirmed)
		}
		f.wait(&f.writable, patience.Expired(), nil)
	}
	if f.broken && (!f.handedOver && wrote || f.out.acked < f.out.sent) {
		return f.opError("close", f.err)
	}
	return nil
}

// Abort resets the flow and discards what is unsent. It does not wait, and it
// cuts short a Close that does.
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
	f.release()
	f.dropUnsent()
	f.out.acked, f.handedOver = f.out.sent, true // nothing is worth waiting for
	if f.last == unwanted {
		f.last, f.reason = due, reason
	}
	f.session.attend(f)
}

// release takes the flow from the application.
func (f *Flow) release() {
	f.closed = true
	f.dropUnread()
	f.readDeadline.Set(time.Time{})
	f.writeDeadline.Set(time.Time{})
	f.wake()
}
