package quic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/internal/deadline"
)

const (
	chunkSize = 32 << 10
	// readAhead is how much a flow takes from quic-go before the application reads.
	readAhead = 2 * chunkSize
	// maxDatagrams is how many wait for the application. Further ones are dropped.
	maxDatagrams = 1024
	// announceDelay is how long a reader waits for its own end to write first.
	announceDelay = 100 * time.Millisecond
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// inbound is the receiving side of a flow. The flow buffers data itself, because quic-go drops
// unread data when the connection closes, and cannot tell of data that comes after Close.
type inbound struct {
	header int64 // the bytes of the stream before the application's
	// queue has the unread messages, or pieces of the stream.
	queue    []piece
	buffered int
	err      error // what follows the queue; [io.EOF] for a clean end
	reading  bool  // receive has begun, so final is up to date
	final    bool  // the peer has ended the stream, so the rest is bounded

	arrived, taken int64 // at this host, and from quic-go
	lastArrival    time.Time
	lost           bool // there was a new gap

	readable, room signal
}

// A piece is data in a chunk, or a datagram without one.
type piece struct {
	data  []byte
	chunk *[chunkSize]byte
}

func (in *inbound) pop() {
	if chunk := in.queue[0].chunk; chunk != nil {
		chunks.Put(chunk)
	}
	in.buffered -= len(in.queue[0].data)
	in.queue[0], in.queue = piece{}, in.queue[1:]
}

// push adds the first n bytes of a chunk, and takes the chunk over.
func (in *inbound) push(chunk *[chunkSize]byte, n int) {
	in.buffered += n
	if last := len(in.queue) - 1; last >= 0 && cap(in.queue[last].data)-len(in.queue[last].data) >= n {
		in.queue[last].data = append(in.queue[last].data, chunk[:n]...)
		chunks.Put(chunk)
	} else {
		in.queue = append(in.queue, piece{chunk[:n], chunk})
	}
	in.readable.wake()
}

func (f *flow) onArrival(offset, length int64) {
	in := &f.in
	in.lost = in.lost || offset > in.arrived
	in.arrived, in.lastArrival = max(in.arrived, offset+length), time.Now()
	if f.wake != nil {
		f.wake()
	}
}

// receive moves the stream's data into the queue, until the stream ends.
func (f *flow) receive() {
	c, in := f.c, &f.in
	f.stream.SetReceiveFinalSizeCallback(func(int64) {
		c.mu.Lock()
		defer c.mu.Unlock()
		in.final = true
		in.room.wake()
	})
	c.mu.Lock()
	in.reading = true
	c.changed.wake()
	c.mu.Unlock()
	var err error
	for first := make([]byte, 1); err == nil; {
		_, _ = f.stream.Peek(first) // so that an idle flow holds no chunk; Read gives the same error
		chunk := chunks.Get().(*[chunkSize]byte)
		var n int
		n, err = f.stream.Read(chunk[:])

		c.mu.Lock()
		unwanted := n > 0 && (f.closed || f.isDatagrams)
		if in.taken += int64(n); n > 0 && !unwanted {
			in.push(chunk, n)
			in.arrived = max(in.arrived, in.taken) // the tracer misses what came before the flow was added
		} else {
			chunks.Put(chunk)
		}
		c.changed.wake()
		for err == nil && in.buffered >= readAhead && !in.final && !f.closed && !f.isDatagrams && !c.closing && c.err == nil {
			c.wait(&in.room, nil, nil)
		}
		c.mu.Unlock()
		if unwanted { // as TCP's reset, this fails the peer's writes
			f.stream.CancelRead(codeReset)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for f.isDatagrams && errors.Is(err, io.EOF) && c.unreadDatagrams > 0 && c.err == nil && !f.closed {
		c.wait(&c.changed, nil, nil)
	}
	f.endReads(err)
}

// endReads records the error with which quic-go ended the receiving side.
func (f *flow) endReads(err error) {
	c := f.c
	switch {
	case errors.Is(err, io.EOF):
		f.in.err = io.EOF
	case errors.Is(c.err, errPeerGone):
		f.in.err = c.err
	default:
		f.in.err = translate(err)
	}
	if errors.Is(f.in.err, syscall.ECONNREFUSED) && c.remote.IsValid() { // the listener has closed
		c.retired = true
	}
	f.in.readable.wake()
	c.changed.wake()
	f.release()
}

// useDatagrams makes f the flow of the connection's datagrams. The caller holds the lock.
func (f *flow) useDatagrams() {
	f.isDatagrams, f.c.datagrams = true, f
	go f.receiveDatagrams()
}

func (f *flow) receiveDatagrams() {
	c, in := f.c, &f.in
	for {
		message, err := c.quic.ReceiveDatagram(context.Background())
		c.mu.Lock()
		if err != nil {
			if closedInOrder(err) {
				err = io.EOF
			}
			if f.stream == nil {
				f.endReads(err)
			}
			c.mu.Unlock()
			return
		}
		if c.unreadDatagrams--; len(in.queue) < maxDatagrams && !f.closed && in.err == nil {
			in.queue, in.buffered = append(in.queue, piece{data: message}), in.buffered+len(message)
			in.readable.wake()
		}
		c.changed.wake()
		c.mu.Unlock()
	}
}

// awaitData returns nil once the queue has a piece. The caller holds the connection's lock.
func (f *flow) awaitData(done <-chan struct{}) error {
	for {
		expired := f.readDeadline.Expired()
		switch {
		case f.closed:
			return net.ErrClosed
		case deadline.Passed(expired):
			return os.ErrDeadlineExceeded
		case len(f.in.queue) > 0:
			return nil
		case f.in.err != nil:
			return f.in.err
		case deadline.Passed(done):
			return context.Canceled
		case !f.announced:
			f.announced = true
			time.AfterFunc(announceDelay, f.announce)
		}
		next := f.in.readable.next()
		f.c.mu.Unlock()
		select {
		case <-next:
		case <-expired:
		case <-done:
		}
		f.c.mu.Lock()
	}
}

// announce tells a peer that is not NEAT of a stream on which nothing has been written, so that
// it can speak first. quic-go sends no empty frame, but using a stream opens all lower ones
// (RFC 9000 section 3.2). So announce opens one more, and resets it.
func (f *flow) announce() {
	f.c.mu.Lock()
	needed := f.out.written == 0 && !f.out.shut && f.in.taken == 0
	f.c.mu.Unlock()
	if !needed {
		return
	}
	if spare, err := f.c.quic.OpenStream(); err == nil {
		spare.CancelWrite(codeClosed)
		spare.CancelRead(codeClosed)
	}
}

func (f *flow) readError(err error) error {
	if err == io.EOF { //nolint:errorlint // A reader returns it bare.
		return err
	}
	return f.opError("read", err)
}

func (f *flow) Read(p []byte) (n int, err error) {
	if len(p) == 0 && !f.isDatagrams {
		return 0, nil
	}
	in := &f.in
	f.c.mu.Lock()
	switch err = f.awaitData(nil); {
	case err != nil:
	case !f.isDatagrams:
		for n < len(p) && len(in.queue) > 0 {
			head := &in.queue[0]
			copied := copy(p[n:], head.data)
			if n, in.buffered, head.data = n+copied, in.buffered-copied, head.data[copied:]; len(head.data) == 0 {
				in.pop()
			}
		}
		in.room.wake()
	case len(in.queue[0].data) > len(p):
		err = io.ErrShortBuffer
	default:
		n = copy(p, in.queue[0].data)
		in.pop()
	}
	f.c.mu.Unlock()
	return n, f.readError(err)
}

func (f *flow) ReadMessage() (message []byte, err error) {
	if !f.isDatagrams {
		return nil, f.opError("read", fmt.Errorf("a stream keeps no message boundaries: %w", errors.ErrUnsupported))
	}
	f.c.mu.Lock()
	if err = f.awaitData(nil); err == nil {
		message = f.in.queue[0].data
		f.in.pop()
	}
	f.c.mu.Unlock()
	return message, f.readError(err)
}

func (f *flow) WaitReadable(ctx context.Context) error {
	f.c.mu.Lock()
	err := f.awaitData(ctx.Done())
	f.c.mu.Unlock()
	switch {
	case errors.Is(err, context.Canceled):
		return ctx.Err()
	case errors.Is(err, net.ErrClosed), errors.Is(err, os.ErrDeadlineExceeded):
		return f.opError("read", err)
	default:
		return nil
	}
}
