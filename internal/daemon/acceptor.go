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
	// maxConnections bounds the connections of each user. A program needs only one.
	maxConnections = 1024
	// prefaceTimeout is how long a client may take to send the first bytes of its protocol. It
	// allows for a client that starts on a machine that is swapping heavily.
	prefaceTimeout = 10 * time.Second
	// acceptPause follows a failed accept, which mostly means that descriptors
	// ran out and that some flow has to end first.
	acceptPause = 50 * time.Millisecond
)

// A refusal is the reason why the acceptor refused a connection. It is a metric's label.
type refusal string

const (
	otherUser       refusal = "other_user"
	overLimit       refusal = "over_limit"
	silent          refusal = "silent"
	unknownProtocol refusal = "unknown_protocol"
)

// servesEveryone reports whether this is the host's daemon, and not one user's.
func servesEveryone() bool { return os.Geteuid() == 0 }

// An acceptor accepts connections to the Unix socket, and dispatches each by its first bytes
// to an SDK session or to gRPC.
type acceptor struct {
	listener *net.UnixListener
	grpc     *connListener
	session  func(context.Context, *net.UnixConn, peer.Identity) error
	refused  func(refusal)
	log      *slog.Logger
	limit    int
	timeout  time.Duration

	warning rate.Sometimes // so that no client can fill the log
	open    peer.Quota     // of connections
}

// serve accepts connections until ctx ends. It returns once the listener and every session are
// closed.
func (d *acceptor) serve(ctx context.Context) {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	handlers.Go(func() { <-ctx.Done(); _ = d.listener.Close() })
	for ctx.Err() == nil {
		conn, err := d.listener.AcceptUnix()
		if err == nil {
			if c := d.admit(conn); c != nil {
				handlers.Go(func() { d.dispatch(ctx, c) })
			}
		} else if ctx.Err() == nil {
			d.warn("the socket cannot accept, and keeps trying; check the limit on open files", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

func (d *acceptor) admit(conn *net.UnixConn) *clientConn {
	// The socket's mode keeps other users out too, but it is set a moment after the socket
	// exists.
	caller, err := peer.Of(conn)
	if err != nil || !servesEveryone() && !caller.Admin() {
		d.refuse(otherUser, caller)
		_ = conn.Close()
		return nil
	}
	release, ok := d.open.Take(caller.UID, d.limit)
	if !ok {
		d.refuse(overLimit, caller)
		_ = conn.Close()
		return nil
	}
	return &clientConn{conn, caller, release}
}

func (d *acceptor) dispatch(ctx context.Context, c *clientConn) {
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	_ = c.SetReadDeadline(time.Now().Add(d.timeout))
	first, err := peek(c.UnixConn)
	var preface [len(session.Preface)]byte
	isGRPC := first == 'P' // of HTTP/2's "PRI *"; gRPC checks the rest
	if err == nil && !isGRPC {
		_, err = io.ReadFull(c, preface[:])
	}
	_ = c.SetReadDeadline(time.Time{})
	stop()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		d.refuse(silent, c.caller)
	case err != nil: // the client has closed
	case isGRPC:
		d.grpc.deliver(c)
		return
	case string(preface[:]) != session.Preface:
		d.refuse(unknownProtocol, c.caller)
	default:
		if err := d.session(ctx, c.UnixConn, c.caller); err != nil {
			d.warn("a program's session failed", "uid", c.caller.UID, "pid", c.caller.PID, "error", err)
		}
	}
	_ = c.Close()
}

func (d *acceptor) refuse(reason refusal, caller peer.Identity) {
	d.refused(reason)
	d.warn("a connection to the socket was refused", "reason", string(reason), "uid", caller.UID, "pid", caller.PID)
}

func (d *acceptor) warn(message string, args ...any) {
	d.warning.Do(func() { d.log.Warn(message, args...) })
}

// A clientConn is a connection that counts against its user's limit until it is closed.
type clientConn struct {
	*net.UnixConn
	caller  peer.Identity
	release func()
}

// Identity tells gRPC who is calling.
func (c *clientConn) Identity() peer.Identity { return c.caller }

func (c *clientConn) Close() error {
	c.release()
	return c.UnixConn.Close()
}
