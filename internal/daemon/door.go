package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/peer"
)

const (
	// maxConnections is for each user. A program needs only one.
	maxConnections = 1024
	// greetingTimeout is how long a client may take to say what it speaks. It
	// allows for one that is started on a machine deep in swap.
	greetingTimeout = 10 * time.Second
	// acceptPause follows a failed accept, which mostly means that descriptors
	// ran out and that some flow has to end first.
	acceptPause = 50 * time.Millisecond
)

// A refusal is why the door turned a connection away. It is a metric's label.
type refusal string

const (
	otherUser       refusal = "other_user"
	overLimit       refusal = "over_limit"
	silent          refusal = "silent"
	unknownProtocol refusal = "unknown_protocol"
)

// servesEveryone reports whether this is the host's daemon, and not one user's.
func servesEveryone() bool { return os.Geteuid() == 0 }

// A door admits connections to the Unix socket, and sorts them by their first
// bytes into the SDK's sessions and gRPC.
type door struct {
	listener *net.UnixListener
	grpc     *handover
	session  func(context.Context, *net.UnixConn, peer.Identity) error
	refused  func(refusal)
	log      *slog.Logger
	limit    int
	patience time.Duration

	warning rate.Sometimes // so that no client can fill the log

	mu   sync.Mutex
	open map[int]int // by user
}

// serve returns when ctx has ended, and with it the listener and every session.
func (d *door) serve(ctx context.Context) {
	var guests sync.WaitGroup
	defer guests.Wait()
	guests.Go(func() { <-ctx.Done(); _ = d.listener.Close() })
	for ctx.Err() == nil {
		conn, err := d.listener.AcceptUnix()
		if err == nil {
			if c := d.admit(conn); c != nil {
				guests.Go(func() { d.usher(ctx, c) })
			}
		} else if ctx.Err() == nil {
			d.warn("the socket cannot accept, and keeps trying; check the limit on open files", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

func (d *door) admit(conn *net.UnixConn) *guest {
	caller, err := peer.Of(conn)
	var reason refusal
	switch {
	// The socket's mode says the same, but it is set a moment after the socket exists.
	case err != nil, !servesEveryone() && !caller.Admin():
		reason = otherUser
	case !d.enter(caller.UID):
		reason = overLimit
	default:
		return &guest{conn, caller, sync.OnceFunc(func() { d.leave(caller.UID) })}
	}
	d.refuse(reason, caller)
	_ = conn.Close()
	return nil
}

func (d *door) usher(ctx context.Context, g *guest) {
	stop := context.AfterFunc(ctx, func() { _ = g.Close() })
	_ = g.SetReadDeadline(time.Now().Add(d.patience))
	first, err := peek(g.UnixConn)
	var preface [len(session.Preface)]byte
	isGRPC := first == 'P' // of HTTP/2's "PRI *"; gRPC checks the rest
	if err == nil && !isGRPC {
		_, err = io.ReadFull(g, preface[:])
	}
	_ = g.SetReadDeadline(time.Time{})
	stop()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		d.refuse(silent, g.caller)
	case err != nil: // it left
	case isGRPC:
		d.grpc.give(g)
		return
	case string(preface[:]) != session.Preface:
		d.refuse(unknownProtocol, g.caller)
	default:
		if err := d.session(ctx, g.UnixConn, g.caller); err != nil {
			d.warn("a program's session failed", "uid", g.caller.UID, "pid", g.caller.PID, "error", err)
		}
	}
	_ = g.Close()
}

func (d *door) refuse(reason refusal, caller peer.Identity) {
	d.refused(reason)
	d.warn("a connection to the socket was refused", "reason", string(reason), "uid", caller.UID, "pid", caller.PID)
}

func (d *door) warn(message string, args ...any) {
	d.warning.Do(func() { d.log.Warn(message, args...) })
}

func (d *door) enter(uid int) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open[uid] >= d.limit {
		return false
	}
	d.open[uid]++
	return true
}

func (d *door) leave(uid int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open[uid]--; d.open[uid] == 0 {
		delete(d.open, uid)
	}
}

func (d *door) connections() (n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, count := range d.open {
		n += count
	}
	return n
}

// A guest is a connection that counts against its user's limit until it is closed.
type guest struct {
	*net.UnixConn
	caller peer.Identity
	leave  func()
}

// Identity tells gRPC who is calling.
func (g *guest) Identity() peer.Identity { return g.caller }

func (g *guest) Close() error {
	g.leave()
	return g.UnixConn.Close()
}
