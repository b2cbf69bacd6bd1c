package overudp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

var errAborted = fmt.Errorf("the peer aborted the association: %w", syscall.ECONNRESET)

// An association is the adapter between one engine and the socket.
type association struct {
	socket   *socket
	header   header // of what we send
	engine   *engine
	release  func()        // gives up the socket
	overhead int           // bytes of an IP packet before the SCTP packet
	ceiling  int           // bytes of the largest IP packet that the engine fills
	done     chan struct{} // closed at the end
	scratch  []byte        // for emit alone
	// takesPieces says that the peer is NEAT too, and so understands chunkPiece.
	takesPieces bool

	mu        sync.Mutex
	info      assoc.Info
	route     route
	in        inbox
	acks      acks
	out       outbox
	feedback  feedback
	path      pathMTU
	timers    timers
	waiters   []*waiter
	assembly  assembly
	observer  func(assoc.Feedback)
	receiving receiveControl
	// reportedAt is when the last packet came whose unknown chunk was reported.
	reportedAt time.Time
	// closing is set once either end has begun the shutdown.
	closing, shutdownSent bool
	shutdownAcksSent      int
	err                   error // why the association ended: io.EOF if gracefully
}

// A handshake is what an association is made from.
type handshake struct {
	socket       *socket
	route        route
	header       header // of what we send
	ours, theirs initParams
	rtt          time.Duration // too long if a packet was lost
}

// newAssociation sends nothing before start. It may be called under a listener's lock.
func newAssociation(hs handshake, config assoc.Config, release func()) (*association, error) {
	s, r, h, ours, theirs := hs.socket, hs.route, hs.header, hs.ours, hs.theirs
	a := &association{socket: s, header: h, release: release, route: r, overhead: r.overhead(), done: make(chan struct{})}
	a.info = assoc.Info{
		Local:          netip.AddrPortFrom(cmp.Or(r.local, s.localAddr().Addr()), h.source),
		Remote:         netip.AddrPortFrom(r.remote.Addr(), h.destination),
		PeerAdaptation: theirs.adaptation,
		InStreams:      min(ours.inStreams, theirs.outStreams),
		OutStreams:     min(ours.outStreams, theirs.inStreams),
		MaxMessage:     maxMessage, PartialReliability: theirs.forwardTSN, Effect: s.effect,
	}
	a.takesPieces = ours.adaptation != 0 && theirs.adaptation == ours.adaptation
	a.in = newInbox(theirs.firstTSN, a.info.InStreams)
	a.acks = acks{limit: int(ours.window), advertised: int(ours.window)}
	a.out = newOutbox(ours.firstTSN, int(theirs.window))
	a.path = newPathMTU(r, config.PathMTU, s.probes)
	a.timers = newTimers(config, hs.rtt)
	// The engine grows its window in units of this, so it must be near the truth.
	// A peer's small window has to hold a few packets, too.
	a.ceiling = min(max(a.path.guess, ethernetMTU), max(int(theirs.window)/4, ethernetMTU)) &^ 3
	a.feedback = feedback{mtu: a.ceiling - a.overhead, told: a.out.acked, slowStart: !r.sameHost()}
	a.mu.Lock() // emit may be called from here on
	defer a.mu.Unlock()
	a.engine, a.err = newEngine(hs, a.feedback.mtu, a.emit)
	return a, a.err
}

// mtu returns the size of the largest SCTP packet that we make now.
func (a *association) mtu() int     { return min(a.path.size, a.ceiling) - a.overhead }
func (a *association) payload() int { return a.mtu() - headerSize - dataHeaderSize }

// control sends one chunk. Like the methods below, it needs mu.
func (a *association) control(kind chunkType, value []byte) {
	a.noteError(a.socket.send(a.header.packet(kind, 0, value), a.route))
}

// abort sends the peer an ABORT, and ends the association.
func (a *association) abort(cause error) {
	if a.err == nil {
		a.control(chunkAbort, nil)
		a.end(cause)
	}
}

// end ends the association, and frees everything except the data that has arrived.
func (a *association) end(cause error) {
	if a.err != nil {
		return
	}
	if a.shutdownAcksSent > 0 { // both ends have all the data, even if the SHUTDOWN COMPLETE was lost
		cause = io.EOF
	}
	if errors.Is(cause, io.EOF) && a.in.incomplete() {
		cause = fmt.Errorf("the peer shut down in the middle of its data: %w", syscall.ECONNRESET)
	}
	a.err = cause
	close(a.done)
	for _, timer := range []*time.Timer{a.timers.timer, a.acks.timer} {
		if timer != nil {
			timer.Stop()
		}
	}
	a.engine.close()
	a.out.backlog, a.out.chunks, a.out.emitted = nil, nil, 0
	a.release()
	a.notify()
}

// A waiter is a call that is blocked until ready, which is called under mu.
type waiter struct {
	ready func() bool
	wake  chan struct{}
}

// await returns when ready is true, the association has ended or ctx has.
func (a *association) await(ctx context.Context, ready func() bool) error {
	for a.err == nil && !ready() {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := &waiter{ready, make(chan struct{})}
		a.waiters = append(a.waiters, w)
		a.mu.Unlock()
		select {
		case <-w.wake:
		case <-ctx.Done():
		}
		a.mu.Lock()
		a.waiters = slices.DeleteFunc(a.waiters, func(other *waiter) bool { return other == w })
	}
	return nil
}

// notify wakes the calls that can go on.
func (a *association) notify() {
	a.waiters = slices.DeleteFunc(a.waiters, func(w *waiter) bool {
		wake := a.err != nil || w.ready()
		if wake {
			close(w.wake)
		}
		return wake
	})
}

// fail ends the association without telling the peer.
func (a *association) fail(cause error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.end(cause)
}

func (a *association) Shutdown(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err == nil {
		a.closing = true
		a.pump()
		a.notify()
	}
	if err := a.await(ctx, func() bool { return false }); err != nil || errors.Is(a.err, io.EOF) {
		return err
	}
	return a.err
}

func (a *association) Abort() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.shutdownAcksSent == 0 {
		a.abort(net.ErrClosed)
	}
	a.end(net.ErrClosed)
	a.err, a.in = net.ErrClosed, inbox{received: a.in.received}
}

func (a *association) Info() assoc.Info {
	a.mu.Lock()
	defer a.mu.Unlock()
	info := a.info
	info.Payload = a.payload()
	return info
}

func (a *association) Stats() assoc.Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return assoc.Stats{
		RTT: a.rtt(), CongestionWindow: a.engine.congestionWindow(), PathMTU: a.path.result(),
		BytesSent: a.out.sent, BytesReceived: a.in.received, Retransmits: a.out.retransmits,
	}
}

func (a *association) rtt() time.Duration { return cmp.Or(a.engine.rtt(), a.timers.rtt) }

func (a *association) Observe(observer func(assoc.Feedback)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.observer = observer
}

// report tells the observer of the chunks through t, which are about to be forgotten.
func (a *association) report(t tsn) {
	if a.observer == nil || t == a.out.acked {
		return
	}
	f, chunks := assoc.Feedback{At: a.timers.lastReceived}, a.out.chunks[:t-a.out.acked]
	for _, l := range chunks {
		f.Streams = append(f.Streams, assoc.StreamFeedback{Stream: l.message.Stream, Acked: l.size})
		f.RTT = f.At.Sub(l.sentAt)
		if l.sends > 1 {
			f.Lost, f.Streams[len(f.Streams)-1].Lost = true, l.size
		}
	}
	if f.Lost {
		f.RTT = 0
	}
	a.observer(f)
}
