package proxy

import (
	"errors"
	"io"
	"os"
	"sync"
	"time"
)

const (
	bufferSize = 64 << 10
	// spliceTime is how long a direction splices before it releases its pipe. It splices again
	// once a read fills a whole buffer.
	spliceTime = 100 * time.Millisecond
	// maxSplices keeps the pipes, of 1 MiB and two descriptors each, well within the 64 MiB
	// that Linux allows a user by default. Further directions copy through a buffer.
	maxSplices = 32
)

var (
	buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}
	splices = make(chan struct{}, maxSplices)
)

// bufferPool gives ReverseProxy its buffers from the tunnels' pool.
type bufferPool struct{}

func (bufferPool) Get() []byte  { return buffers.Get().(*[bufferSize]byte)[:] }
func (bufferPool) Put(b []byte) { buffers.Put((*[bufferSize]byte)(b)) }

// A source is the end that a direction reads.
type source interface {
	io.Reader
	SetReadDeadline(time.Time) error
}

// A direction is one half of a tunnel. It holds a buffer or a pipe only while
// data moves, and reads no more until that is written.
type direction struct {
	from source
	to   io.Writer
	// wait blocks until from can be read.
	wait func() error
	// splice copies inside the kernel, until EOF or the deadline of from.
	splice func() (int64, error)
}

func (t *tunnel) copyUp() error {
	if len(t.early) > 0 {
		if _, err := t.flow.Write(t.early); err != nil {
			return err
		}
		t.early = nil
	}
	return direction{
		from: t.client, to: t.flow,
		wait:   func() error { return waitReadable(t.client) },
		splice: func() (int64, error) { return t.flow.ReadFrom(t.client) },
	}.copy()
}

func (t *tunnel) copyDown() error {
	return direction{
		from: t.flow, to: t.client,
		wait:   t.flow.WaitReadable,
		splice: func() (int64, error) { return t.flow.WriteTo(t.client) },
	}.copy()
}

// copy moves data until an error, or until EOF, when it returns nil.
func (d direction) copy() error {
	for {
		if err := d.wait(); err != nil {
			return ignoreEOF(err)
		}
		n, err := d.copyOnce()
		if err == nil && n == bufferSize {
			err = d.spliceBriefly()
		}
		if err != nil {
			return ignoreEOF(err)
		}
	}
}

func (d direction) copyOnce() (int, error) {
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	n, err := d.from.Read(buffer[:])
	if n > 0 {
		if _, err := d.to.Write(buffer[:n]); err != nil {
			return n, err
		}
	}
	return n, err
}

// spliceBriefly splices for spliceTime, if a pipe is free. No data is lost at the deadline,
// which stops a splice only while its pipe is empty.
func (d direction) spliceBriefly() error {
	select {
	case splices <- struct{}{}:
		defer func() { <-splices }()
	default:
		return nil
	}
	if err := d.from.SetReadDeadline(time.Now().Add(spliceTime)); err != nil {
		return err
	}
	_, err := d.splice()
	_ = d.from.SetReadDeadline(time.Time{}) // if the connection is closed, the next read fails
	switch {
	case err == nil:
		return io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil
	default:
		return err
	}
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
