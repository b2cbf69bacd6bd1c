package quic

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlog"

	"github.com/neat-go/neat/transports/internal/deadline"
)

const (
	// sendBuffer is how much may wait in quic-go. A full buffer wakes the writer when half is sent.
	sendBuffer = 128 << 10
	// maxQueued is the length of quic-go's queue of datagrams, beyond which it would block.
	maxQueued = 32
)

// outbound is the sending side of a flow. Its counts leave out the header.
type outbound struct {
	header        int64
	written, sent int64
	// acked also has the datagrams that were lost, and delivered does not.
	acked     spans
	delivered int64
	pending   int // what the current Write has yet to hand over
	writers   int
	queued    int // datagrams in quic-go

	shut              bool // by CloseWrite, Close or Abort
	finSent, finAcked bool
	err               error // why nothing more reaches the peer

	busy      time.Duration // for how long there has been data in flight
	busySince time.Time

	lost, timedOut bool // since the last poll

	// writable wakes a Write, and progressed wakes CloseWrite and Close.
	writable, progressed signal
}

func (o *outbound) inFlight() int64 { return o.written - o.acked.size }

// done reports whether quic-go has nothing more to send.
func (o *outbound) done() bool { return o.err != nil || o.finAcked && o.inFlight() == 0 }

func (f *flow) onStreamSent(frame *qlog.StreamFrame) chunk {
	o := &f.out
	sent := chunk{flow: f, fin: frame.Fin}
	if !f.isDatagrams {
		sent.span = span{max(frame.Offset-o.header, 0), frame.Offset + frame.Length - o.header}
		o.sent = max(o.sent, sent.to)
	}
	if o.finSent = o.finSent || frame.Fin; o.written-o.sent <= sendBuffer/2 && f.window() == 0 {
		o.writable.wake()
	}
	o.progressed.wake()
	return sent
}

func (f *flow) onDatagramSent(length int64) chunk {
	o := &f.out
	o.sent, o.queued = o.sent+length, o.queued-1
	o.writable.wake()
	o.progressed.wake()
	return chunk{flow: f, span: span{o.sent - length, o.sent}}
}

// settle takes a chunk out of flight, because it has arrived or will not be sent again.
func (f *flow) settle(c chunk, arrived bool, now time.Time) {
	o := &f.out
	before := o.acked.size
	if o.acked.add(c.from, c.to); o.acked.size > before {
		o.busy, o.busySince = o.busy+now.Sub(o.busySince), now
	}
	if arrived {
		o.delivered, o.finAcked = o.delivered+o.acked.size-before, o.finAcked || c.fin
	}
	if f.window() > 0 {
		o.writable.wake()
	}
	o.progressed.wake()
	f.release()
}

// failWrites records that nothing more reaches the peer. The caller holds the connection's lock.
func (f *flow) failWrites(cause error) {
	if f.out.err == nil {
		f.out.err = cause
		f.out.writable.wake()
		f.out.progressed.wake()
		f.release()
	}
}

func (f *flow) Write(p []byte) (n int, err error) {
	c, o := f.c, &f.out
	c.mu.Lock()
	o.writers++
	c.mu.Unlock()
	f.writing.Lock()
	defer f.writing.Unlock()

	c.mu.Lock()
	for more := true; more && err == nil; more = n < len(p) {
		var size int
		if size, err = f.admit(len(p) - n); err != nil {
			break
		}
		c.mu.Unlock()
		var wrote int
		wrote, err = f.send(p[n : n+size])
		c.mu.Lock()
		if n, o.written = n+wrote, o.written-int64(size-wrote); err != nil {
			err = f.sendError(err, size)
		}
	}
	o.pending, o.writers = 0, o.writers-1
	c.mu.Unlock()
	return n, f.opError("write", err)
}

// whyNoWrite returns the error that a write must give now, or nil.
func (f *flow) whyNoWrite() error {
	switch {
	case f.closed:
		return net.ErrClosed
	case deadline.Passed(f.writeDeadline.Expired()):
		return os.ErrDeadlineExceeded
	case f.out.err == nil && f.out.shut:
		return syscall.EPIPE
	default:
		return f.out.err
	}
}

// admit waits until some of the wanted bytes may be sent, or all of a datagram, and counts
// them as written. The caller holds the connection's lock.
func (f *flow) admit(wanted int) (int, error) {
	o := &f.out
	for o.pending = wanted; ; {
		if err := f.whyNoWrite(); err != nil {
			return 0, err
		}
		now := time.Now()
		size, pause := f.allowance(int64(wanted), now)
		if size >= 0 {
			if o.inFlight() == 0 {
				o.busySince = now
			}
			if o.written, o.pending = o.written+size, wanted-int(size); f.isDatagrams {
				o.queued++
			}
			return int(size), nil
		}
		var paced <-chan time.Time
		if pause > 0 {
			paced = time.After(pause)
		}
		f.c.wait(&o.writable, f.writeDeadline.Expired(), paced)
	}
}

// send hands data to quic-go. It takes only what the peer has room for, so that all of it can
// be acknowledged even if the peer's application never reads.
func (f *flow) send(p []byte) (int, error) {
	var err error
	if f.isDatagrams {
		err = f.c.quic.SendDatagram(p)
	} else if err = f.stream.TryWriteAll(p); errors.Is(err, quicgo.ErrWouldBlock) {
		// Unlike Write, a write with a limit buffers nothing.
		return f.stream.WriteWithLimit(p, func(allowed int) int { return allowed })
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// sendError turns an error of send into that of Write. The caller holds the connection's lock.
func (f *flow) sendError(err error, size int) error {
	if f.isDatagrams {
		f.out.queued--
	}
	if e, ok := errors.AsType[*quicgo.DatagramTooLargeError](err); ok {
		return fmt.Errorf("a datagram has %d bytes and the limit is %d, so split it: %w", size, e.MaxDatagramPayloadSize, syscall.EMSGSIZE)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		f.failWrites(translate(err))
	}
	if why := f.whyNoWrite(); why != nil {
		return why
	}
	return os.ErrDeadlineExceeded // the deadline has been moved since
}
