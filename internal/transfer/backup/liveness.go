package backup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// A pulse counts the reads that brought something, on all flows of a session.
type pulse struct{ atomic.Uint64 }

// A watched flow fails a read once its peer has been silent for too long. Slow
// is not silent: one byte on any flow with the same pulse is a sign of life.
type watched struct {
	net.Conn
	pulse    *pulse
	patience time.Duration
}

// looks divides the patience, so that a process that was stopped for a while
// does not take its own sleep for the peer's silence.
const looks = 4

func (w *watched) Read(p []byte) (int, error) {
	seen := w.pulse.Load()
	for quiet := 0; quiet < looks; quiet++ {
		_ = w.SetReadDeadline(time.Now().Add(w.patience / looks)) // Read fails if this does
		n, err := w.Conn.Read(p)
		if n > 0 {
			w.pulse.Add(1)
		}
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if now := w.pulse.Load(); now != seen {
			seen, quiet = now, -1
		}
	}
	return 0, fmt.Errorf("nothing heard from the peer for %v", w.patience)
}

// keepAlive sends heartbeats until ctx ends or one fails.
func keepAlive(ctx context.Context, w *wire, patience time.Duration) error {
	beat := time.NewTicker(min(heartbeat, patience/looks))
	defer beat.Stop()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-beat.C:
			if err := w.send(message{kind: msgAlive}); err != nil {
				return err
			}
		}
	}
}

// abort closes a flow at once, and drops what it has not sent.
func abort(flow net.Conn) {
	if resettable, ok := flow.(interface{ Abort() error }); ok {
		_ = resettable.Abort()
		return
	}
	_ = flow.Close()
}
