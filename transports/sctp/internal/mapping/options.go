package mapping

import (
	"time"

	"github.com/neat-go/neat/transports"
)

// WriteAs sends one message with its own ordering and lifetime, and returns the delivery that
// it gets. The lifetime counts from now, so a message may expire while it waits for room.
func (f *Flow) WriteAs(p []byte, unordered bool, lifetime time.Duration) (transports.Delivery, error) {
	s := f.session
	s.mu.Lock()
	defer s.mu.Unlock()
	d := f.delivery
	d.Unordered, d.Lifetime = unordered, lifetime
	if len(p) > MaxMessage {
		return d, f.opError("write", ErrTooLong(len(p), MaxMessage))
	}
	var expires time.Time
	var expired bool
	if lifetime > 0 {
		expires = time.Now().Add(lifetime)
		defer time.AfterFunc(lifetime, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			expired = true
			f.writable.wake()
		}).Stop()
	}
	if err := f.awaitWrite(func() bool { return expired || !f.writing && f.hasRoom() }); err != nil || expired {
		return d, err
	}
	f.writing = true
	_, err := f.writeMessage(p, d, expires)
	f.writing = false
	f.writable.wake()
	return d, err
}
