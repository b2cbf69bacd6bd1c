package session

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"
)

// writeWait is how long a writer waits for room in the socket, once, before
// frames are queued instead.
const writeWait = 100 * time.Millisecond

// An outbox writes to a peer that may be stopped. What it writes is normally in
// the kernel on return, and so arrives even if this process then exits.
type outbox struct {
	conn   *net.UnixConn
	budget *budget // pays for the backlog

	writing  sync.Mutex
	backlog  []byte
	flushing bool
	broken   bool
	flusher  sync.WaitGroup
}

var errBacklog = errors.New("it is behind with its reading")

func (o *outbox) write(packet []byte) error { return o.writeWith(packet, nil) }

// writeWith sends rights, if any, with the packet's first byte. They are never
// queued: it sends nothing if that byte cannot go now.
func (o *outbox) writeWith(packet, rights []byte) error {
	o.writing.Lock()
	defer o.writing.Unlock()
	if o.broken {
		return ErrLost
	}
	if o.flushing && rights != nil {
		return errBacklog
	}
	if !o.flushing {
		_ = o.conn.SetWriteDeadline(time.Now().Add(writeWait)) // if the conn is closed, Write reports that
		if rights != nil {
			n, _, err := o.conn.WriteMsgUnix(packet, rights, nil)
			if err != nil { // nothing has gone, so the link is as good as it was
				return err
			}
			if packet = packet[n:]; len(packet) == 0 {
				return nil
			}
		}
		n, err := o.conn.Write(packet)
		if err == nil {
			return nil
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return o.fail(err)
		}
		packet = packet[n:]
	}
	if !o.budget.take(len(packet)) {
		return o.fail(errOverBudget)
	}
	o.backlog = append(o.backlog, packet...)
	if !o.flushing {
		o.flushing = true
		o.flusher.Go(o.flush)
	}
	return nil
}

func (o *outbox) flush() {
	o.writing.Lock()
	defer o.writing.Unlock()
	_ = o.conn.SetWriteDeadline(time.Time{})
	for len(o.backlog) > 0 {
		batch := o.backlog
		o.backlog = nil
		o.writing.Unlock()
		_, err := o.conn.Write(batch)
		o.writing.Lock()
		if o.budget.give(len(batch)); err != nil {
			_ = o.fail(err)
		}
	}
	o.flushing = false
}

// fail ends the link, since half a frame may have gone. Closing the socket would
// lose the last reports of a peer that has exited; this way they are read first.
func (o *outbox) fail(cause error) error {
	o.broken = true
	_, _ = o.conn.CloseWrite(), o.conn.CloseRead()
	return fmt.Errorf("%w: %w", ErrLost, cause)
}

func (o *outbox) close() {
	_ = o.conn.Close()
	o.writing.Lock()
	o.broken = true
	o.writing.Unlock()
	o.flusher.Wait()
}
