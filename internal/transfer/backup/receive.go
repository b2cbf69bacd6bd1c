package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/neat-go/neat/internal/transfer/retry"
	"github.com/neat-go/neat/internal/util/progress"
)

const (
	maxSessions = 32
	// maxUnauthenticated bounds the flows that belong to no session. A further flow ends the
	// oldest, so that idle flows cannot lock a sender out.
	maxUnauthenticated = 1024
	// acceptPause follows a failed accept, which mostly means no descriptors.
	acceptPause = 100 * time.Millisecond
)

// A ReceiverConfig says where files go, and on what terms.
type ReceiverConfig struct {
	// Dir is made if it is missing.
	Dir string
	// Token, unless empty, is what a sender must know.
	Token string
	// Overwrite lets senders replace files that differ.
	Overwrite bool
	// KeepPartial is how long a partial file may lie unused. Zero means [DefaultKeepPartial].
	KeepPartial time.Duration
	// Notice and Ended may be nil, and are called concurrently. A notice may
	// hold a peer's text.
	Notice func(string)
	Ended  func(SessionSummary)

	idleTimeout time.Duration
	version     byte // the highest protocol version to use
}

// A SessionSummary describes a session that has ended.
type SessionSummary struct {
	Control net.Conn
	// Stored counts the files that arrived, and Refused the entries that were turned down.
	Stored, Refused int64
	// Received is the content that arrived, also of unfinished files.
	Received progress.Bytes
	// Err is nil if the sender ended the session in good order.
	Err error
}

// A Receiver stores the files that senders send.
type Receiver struct {
	config      ReceiverConfig
	store       *store
	noticeLimit *rate.Limiter // keeps peers from flooding the log

	mu              sync.Mutex
	unauthenticated []net.Conn // oldest first
	sessions        map[sessionID]*receiverSession
}

// NewReceiver returns a Receiver, which holds a lock on the folder until [Receiver.Close].
func NewReceiver(config ReceiverConfig) (*Receiver, error) {
	s, err := openStore(config.Dir, config.Overwrite)
	if err != nil {
		return nil, err
	}
	config.KeepPartial, config.idleTimeout = cmp.Or(config.KeepPartial, DefaultKeepPartial), cmp.Or(config.idleTimeout, defaultIdleTimeout)
	config.version = cmp.Or(config.version, latestVersion)
	return &Receiver{config: config, store: s, noticeLimit: rate.NewLimiter(1, 50), sessions: map[sessionID]*receiverSession{}}, nil
}

// Close releases the folder. Serve must have returned.
func (r *Receiver) Close() { r.store.close() }

// Serve accepts senders until ctx ends or the listener is closed. It closes the
// listener, and returns when all flows have ended.
func (r *Receiver) Serve(ctx context.Context, listener net.Listener) {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(errors.New("the receiver is stopping"))
	running.Go(func() {
		<-ctx.Done()
		_ = listener.Close()
	})
	r.sweep()
	running.Go(func() {
		for retry.Sleep(ctx, time.Hour) == nil {
			r.sweep()
		}
	})
	for {
		flow, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			r.noticef("%v", err)
			_ = retry.Sleep(ctx, acceptPause) // if ctx has ended, the next Accept fails
		default:
			r.addUnauthenticated(flow)
			running.Go(func() { r.handle(ctx, flow) })
		}
	}
}

func (r *Receiver) sweep() {
	if n := r.store.sweep(time.Now().Add(-r.config.KeepPartial)); n > 0 {
		r.noticef("partial files removed after %v without use: %d", r.config.KeepPartial, n)
	}
}

func (r *Receiver) noticef(format string, args ...any) {
	if r.config.Notice != nil && r.noticeLimit.Allow() {
		r.config.Notice(fmt.Sprintf(format, args...))
	}
}

func (r *Receiver) addUnauthenticated(flow net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unauthenticated = append(r.unauthenticated, flow); len(r.unauthenticated) > maxUnauthenticated {
		abort(r.unauthenticated[0])
		r.unauthenticated = slices.Delete(r.unauthenticated, 0, 1)
	}
}

func (r *Receiver) removeUnauthenticated(flow net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.Index(r.unauthenticated, flow); i >= 0 {
		r.unauthenticated = slices.Delete(r.unauthenticated, i, i+1)
	}
}

// An inbound is an accepted flow.
type inbound struct {
	*wire
	flow    net.Conn
	watch   *idleConn
	opening opening
	limit   *time.Timer // aborts the flow unless it authenticates in time
}

func (r *Receiver) handle(ctx context.Context, flow net.Conn) {
	defer r.removeUnauthenticated(flow)
	defer flow.Close()
	defer context.AfterFunc(ctx, func() { abort(flow) })()
	a := &inbound{flow: flow, watch: &idleConn{flow, new(activity), stallLimit}}
	a.wire = newWire(a.watch, roleReceiver)
	a.limit = time.AfterFunc(r.config.idleTimeout, func() { abort(flow) })
	defer a.limit.Stop()

	var err error
	switch a.opening, err = readOpening(a.in); {
	case err != nil:
	case a.opening.purpose == forControl && a.opening.version >= firstVersion:
		err = r.serveControl(ctx, a)
	case a.opening.purpose == forFile && a.opening.version >= firstVersion && a.opening.version <= r.config.version:
		err = r.serveFile(a)
	default:
		err = errForeign
	}
	// A flow that ends without data is a port check or the loser of a dial's race, and is not
	// reported.
	if errors.Is(err, errProtocol) || errors.Is(err, errToken) {
		r.noticef("%v: %v", flow.RemoteAddr(), err)
	}
}

// admit marks a flow as authenticated.
func (r *Receiver) admit(a *inbound) {
	a.limit.Stop()
	r.removeUnauthenticated(a.flow)
}

// sendAndLinger sends a last answer, and discards what the peer still sends. Closing at once
// would reset the flow, which can destroy the answer.
func (r *Receiver) sendAndLinger(a *inbound, last message) {
	r.removeUnauthenticated(a.flow)
	r.addUnauthenticated(a.flow)
	a.limit.Reset(r.config.idleTimeout)
	if a.send(last) == nil {
		_, _ = io.Copy(io.Discard, a.in)
	}
}
