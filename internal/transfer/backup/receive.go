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
	// maxStrangers bounds the flows that belong to no session. One more ends
	// the oldest, so idle ones cannot lock a sender out.
	maxStrangers = 1024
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
	Ended  func(Visit)

	patience time.Duration
	version  byte // the highest that it speaks
}

// A Visit is a session that has ended.
type Visit struct {
	Control net.Conn
	// Stored counts the files that arrived, and Refused the entries that were turned down.
	Stored, Refused int64
	// Received is the content that arrived, also of unfinished files.
	Received progress.Bytes
	// Err is nil if the sender said goodbye.
	Err error
}

// A Receiver stores what senders bring.
type Receiver struct {
	config ReceiverConfig
	store  *store
	chatty *rate.Limiter // keeps peers from flooding the log

	mu        sync.Mutex
	strangers []net.Conn // oldest first
	sessions  map[sessionID]*visit
}

// NewReceiver takes sole charge of the folder, until [Receiver.Close].
func NewReceiver(config ReceiverConfig) (*Receiver, error) {
	s, err := openStore(config.Dir, config.Overwrite)
	if err != nil {
		return nil, err
	}
	config.KeepPartial, config.patience = cmp.Or(config.KeepPartial, DefaultKeepPartial), cmp.Or(config.patience, defaultPatience)
	config.version = cmp.Or(config.version, latestVersion)
	return &Receiver{config: config, store: s, chatty: rate.NewLimiter(1, 50), sessions: map[sessionID]*visit{}}, nil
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
			_ = retry.Sleep(ctx, acceptPause) // the next accept sees the end
		default:
			r.addStranger(flow)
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
	if r.config.Notice != nil && r.chatty.Allow() {
		r.config.Notice(fmt.Sprintf(format, args...))
	}
}

func (r *Receiver) addStranger(flow net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.strangers = append(r.strangers, flow); len(r.strangers) > maxStrangers {
		abort(r.strangers[0])
		r.strangers = slices.Delete(r.strangers, 0, 1)
	}
}

func (r *Receiver) dropStranger(flow net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.Index(r.strangers, flow); i >= 0 {
		r.strangers = slices.Delete(r.strangers, i, i+1)
	}
}

// An arrival is an accepted flow.
type arrival struct {
	*wire
	flow    net.Conn
	watch   *watched
	opening opening
	limit   *time.Timer // ends the flow, unless it proves itself first
}

func (r *Receiver) handle(ctx context.Context, flow net.Conn) {
	defer r.dropStranger(flow)
	defer flow.Close()
	defer context.AfterFunc(ctx, func() { abort(flow) })()
	a := &arrival{flow: flow, watch: &watched{flow, new(pulse), stallLimit}}
	a.wire = newWire(a.watch, roleReceiver)
	a.limit = time.AfterFunc(r.config.patience, func() { abort(flow) })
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
	// A flow that ends without a word is a port check, or lost a dial's race.
	if errors.Is(err, errProtocol) || errors.Is(err, errToken) {
		r.noticef("%v: %v", flow.RemoteAddr(), err)
	}
}

// admit ends a flow's time as a stranger.
func (r *Receiver) admit(a *arrival) {
	a.limit.Stop()
	r.dropStranger(a.flow)
}

// turnAway sends a last answer while the peer may still be writing. To close
// at once would reset the flow, which can destroy the answer.
func (r *Receiver) turnAway(a *arrival, last message) {
	r.dropStranger(a.flow)
	r.addStranger(a.flow)
	a.limit.Reset(r.config.patience)
	if a.send(last) == nil {
		_, _ = io.Copy(io.Discard, a.in)
	}
}
