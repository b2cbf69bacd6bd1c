package quic

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	quicgo "github.com/quic-go/quic-go"
)

const (
	// linger is how long Close waits while nothing is acknowledged.
	linger = 10 * time.Second
	// orphanTimeout is how long a closed flow waits for its peer, as Linux does for TCP.
	orphanTimeout = time.Minute
)

// CloseWrite ends the data after what was written. It does not wait for the peer.
func (f *flow) CloseWrite() error {
	if f.stream == nil {
		return f.opError("close", fmt.Errorf("datagrams to a peer that is not NEAT have no half-close: %w", errors.ErrUnsupported))
	}
	f.c.mu.Lock()
	err := f.out.err
	if f.closed {
		err = net.ErrClosed
	} else if f.out.shut {
		err = nil
	}
	f.c.mu.Unlock()
	if err == nil && f.stopWrites() {
		f.sendFIN()
	}
	return f.opError("close", err)
}

// stopWrites ends a Write that is under way, and refuses later ones. Only its first call
// returns true.
func (f *flow) stopWrites() (first bool) {
	f.deadlines.Lock()
	f.c.mu.Lock()
	first, f.out.shut = !f.out.shut, true
	f.out.writable.wake()
	f.c.mu.Unlock()
	if f.stream != nil {
		_ = f.stream.SetWriteDeadline(time.Unix(1, 0)) // it never fails
	}
	f.deadlines.Unlock()
	f.writing.Lock()
	defer f.writing.Unlock()
	return first
}

// sendFIN ends the stream. The end must not overtake datagrams that are still queued.
func (f *flow) sendFIN() {
	c, o := f.c, &f.out
	send := func() {
		c.mu.Lock()
		for o.queued > 0 && o.err == nil {
			c.wait(&o.progressed, nil, nil)
		}
		if f.stream == nil {
			o.finSent = true
			f.settle(chunk{fin: true}, true, time.Now())
		}
		c.mu.Unlock()
		if f.stream != nil && f.stream.Close() != nil { // the peer has stopped the stream
			c.mu.Lock()
			defer c.mu.Unlock()
			f.failWrites(syscall.ECONNRESET)
		}
	}
	if f.isDatagrams {
		go send()
	} else {
		send()
	}
}

// Close ends the flow after what was written, and waits until the peer has that data, because
// the process may be about to exit. Usually a reply has acknowledged it already. The peer gets
// a reset, and not a clean end, if data is left unread or a Write is cut short.
func (f *flow) Close() error {
	c, o := f.c, &f.out
	c.mu.Lock()
	if f.closed {
		c.mu.Unlock()
		return f.opError("close", net.ErrClosed)
	}
	unread, cutShort := !f.isDatagrams && f.in.buffered > 0, o.writers > 0
	f.markClosed()
	c.mu.Unlock()

	switch first := f.stopWrites(); {
	case cutShort:
		return f.Abort()
	case unread:
		f.stream.CancelRead(codeReset)
		defer f.Abort() //nolint:errcheck // It never fails.
	case first:
		f.sendFIN()
	}
	c.mu.Lock()
	err := f.awaitDelivery(!unread)
	c.mu.Unlock()
	return f.opError("close", err)
}

// awaitDelivery waits until the data is acknowledged and, if withFIN, the end has been sent.
// Datagrams need only have been sent. The caller holds the connection's lock.
func (f *flow) awaitDelivery(withFIN bool) error {
	o := &f.out
	delivered := func() bool { return f.isDatagrams || o.inFlight() == 0 }
	timeout := time.NewTimer(linger)
	defer timeout.Stop()
	for progress := o.acked.size; o.err == nil && (!delivered() || withFIN && !o.finSent); {
		if !f.c.wait(&o.progressed, nil, timeout.C) {
			return errUnconfirmed
		}
		if o.acked.size > progress {
			progress = o.acked.size
			timeout.Reset(linger)
		}
	}
	if delivered() {
		return nil
	}
	return o.err
}

// Abort resets the flow and discards what is unsent. It does not wait, and it interrupts a
// Close that is waiting.
func (f *flow) Abort() error {
	f.reset(codeReset)
	return nil
}

func (f *flow) reset(code quicgo.StreamErrorCode) {
	f.c.mu.Lock()
	f.markClosed()
	f.c.mu.Unlock()
	if f.stream != nil {
		f.stream.CancelWrite(code)
		f.stream.CancelRead(code)
	} else {
		f.c.close(quicgo.ApplicationErrorCode(code))
	}
	f.c.mu.Lock()
	defer f.c.mu.Unlock()
	f.failWrites(syscall.ECONNABORTED)
}

// markClosed closes the flow for the application, and wakes its blocked calls.
func (f *flow) markClosed() {
	if f.closed {
		return
	}
	f.closed, f.orphan = true, time.AfterFunc(orphanTimeout, func() { f.reset(codeReset) })
	for len(f.in.queue) > 0 {
		f.in.pop()
	}
	f.readDeadline.Set(time.Time{})
	f.writeDeadline.Set(time.Time{})
	f.in.readable.wake()
	f.in.room.wake()
	f.out.writable.wake()
	f.c.changed.wake()
	f.release()
}

// release lets go of a closed flow once both directions have ended. The caller holds the
// connection's lock.
func (f *flow) release() {
	c := f.c
	if !f.closed || !f.out.done() || c.flows[f.id] != f {
		return
	}
	if f.in.err != nil || f.stream == nil {
		f.orphan.Stop()
		delete(c.flows, f.id)
		delete(c.watched, f)
	}
	c.updateIdle()
}
