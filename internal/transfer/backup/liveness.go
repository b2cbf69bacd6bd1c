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

// An activity counts the reads that returned data, on all flows of a session.
type activity struct{ atomic.Uint64 }

// An idleConn fails a read once the peer has been silent for too long. A slow peer is not
// silent: one byte on any flow that shares the activity counter restarts the timeout.
type idleConn struct {
	net.Conn
	activity    *activity
	idleTimeout time.Duration
}

// idleChecks is the number of steps in which the timeout is waited out. A process that was
// stopped for a while thus does not take its own pause for the peer's silence.
const idleChecks = 4

func (w *idleConn) Read(p []byte) (int, error) {
	seen := w.activity.Load()
	for quiet := 0; quiet < idleChecks; quiet++ {
		_ = w.SetReadDeadline(time.Now().Add(w.idleTimeout / idleChecks)) // Read fails if this does
		n, err := w.Conn.Read(p)
		if n > 0 {
			w.activity.Add(1)
		}
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if now := w.activity.Load(); now != seen {
			seen, quiet = now, -1
		}
	}
	return 0, fmt.Errorf("nothing heard from the peer for %v", w.idleTimeout)
}

// keepAlive sends heartbeats until ctx ends or one fails.
func keepAlive(ctx context.Context, w *wire, idleTimeout time.Duration) error {
	for beat := time.Tick(min(heartbeat, idleTimeout/idleChecks)); ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-beat:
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
