package scenario

import (
	"context"
	"io"
	"math"
	"net"
	"time"

	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	chunkSize = 64 << 10
	// A trickle is 58 kbit/s.
	trickleSize, trickleInterval = 1448, 200 * time.Millisecond
)

// A clock tells the time of a script.
type clock struct {
	start  time.Time
	length time.Duration
}

func (c clock) now() time.Duration { return time.Since(c.start) }

// over reports whether the measurement has ended. Errors on connections no longer matter then.
func (c clock) over() bool { return c.now() >= c.length }

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// dial waits for the flow's start time, and connects.
func (a scriptFlow) dial(ctx context.Context, c clock, r *record, dial func() (net.Conn, error)) (net.Conn, error) {
	if !sleep(ctx, a.Start-c.now()) {
		return nil, ctx.Err()
	}
	r.Dialled = c.now()
	conn, err := dial()
	if err == nil {
		r.Connected = c.now()
	}
	return conn, err
}

// runEnd runs one end of the flow until its last byte or the end of ctx, and closes conn.
func (a scriptFlow) runEnd(ctx context.Context, c clock, conn net.Conn, sends bool, r *record) (err error) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { meter.Abort(conn) })()
	if sends {
		err = a.send(ctx, c, conn)
	} else {
		err = a.receive(ctx, c, conn, r)
	}
	if a.Reset > 0 && c.now() >= a.Reset {
		return nil
	}
	return err
}

func (a scriptFlow) send(ctx context.Context, c clock, conn net.Conn) error {
	if a.Rate > 0 {
		conn = meter.Steady(conn, a.Rate)
	}
	if err := a.move(ctx, c, false, conn.Write); err != nil {
		return err
	}
	// Wait for the receiver to close, so that the flow stays under its controller to the last byte.
	_, err := io.Copy(io.Discard, conn)
	return err
}

func (a scriptFlow) receive(ctx context.Context, c clock, conn net.Conn, r *record) error {
	var sink meter.Sink
	err := a.move(ctx, c, true, func(p []byte) (int, error) {
		n, err := conn.Read(p)
		sink.Count(int64(n))
		return n, err
	})
	if err == nil && !c.over() {
		r.Done = c.now()
	}
	r.Progress = progressOf(&sink, c.start, c.now()+progressStep)
	return err
}

// move reads or writes all of the flow's bytes, and makes the pauses of that end.
func (a scriptFlow) move(ctx context.Context, c clock, reading bool, step func([]byte) (int, error)) error {
	left, chunk := a.Size, make([]byte, chunkSize)
	if left == 0 {
		left = math.MaxInt64
	}
	for left > 0 {
		size := min(left, chunkSize)
		for _, p := range a.Pauses {
			switch now := c.now(); {
			case p.Reading != reading || now < p.From || now >= p.To:
			case p.Trickle:
				sleep(ctx, min(trickleInterval, p.To-now))
				size = min(size, trickleSize)
			default:
				sleep(ctx, p.To-now)
			}
		}
		n, err := step(chunk[:size])
		if err != nil {
			return err
		}
		left -= int64(n)
	}
	return nil
}
