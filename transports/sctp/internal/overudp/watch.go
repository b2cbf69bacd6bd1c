package overudp

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	minPatience = 100 * time.Millisecond // for the answer to a heartbeat
	// A silent peer gets about this many heartbeats before it counts as dead.
	heartbeatTries    = 8
	heartbeatInfoSize = 12
)

var (
	errSilent = fmt.Errorf("the peer stopped answering: %w", syscall.ETIMEDOUT)
	errStuck  = fmt.Errorf("the peer answers, but data does not reach it: %w", syscall.ETIMEDOUT)
	errGone   = fmt.Errorf("nothing listens on the peer's UDP port any more: %w", syscall.ECONNRESET)
)

// A watch keeps the times at which the association has to act by itself. One
// timer serves them all, and an idle association wakes once for each heartbeat.
type watch struct {
	heartbeat, deadAfter time.Duration
	timer                *time.Timer
	began                time.Time
	rtt                  time.Duration // of the handshake, then of heartbeats

	heard, asked time.Time
	unanswered   int       // heartbeats since heard
	refusals     int       // ICMP errors since heard
	progress     time.Time // when data was last acknowledged, or began to wait

	probedAt  time.Time
	persistAt time.Time // when to probe the peer's closed window
	persists  int
}

func newWatch(config assoc.Config) watch {
	now := time.Now()
	w := watch{began: now, heard: now, deadAfter: cmp.Or(max(config.DeadAfter, 0), max(defaultDeadAfter, 4*config.Heartbeat))}
	w.heartbeat = min(cmp.Or(max(config.Heartbeat, 0), defaultHeartbeat), w.deadAfter/2)
	return w
}

func (w *watch) hear(now time.Time) { w.heard, w.unanswered, w.refusals = now, 0, 0 }

// start begins to watch the peer and the path.
func (a *association) start(rtt time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err != nil {
		return
	}
	a.watch.rtt = rtt
	if a.path.size < minMTU6 && a.path.guess > minMTU6 {
		a.sendHeartbeat(minMTU6) // something better to use, should the guess be wrong
	}
	a.probe(time.Now())
	a.schedule()
}

func (a *association) patience() time.Duration { return max(3*a.rtt(), minPatience) }

// heartbeatDue returns when to ask for a sign of life.
func (a *association) heartbeatDue() time.Time {
	switch w := &a.watch; {
	case w.refusals > 0:
		return w.asked.Add(a.patience())
	case w.unanswered > 0:
		return w.asked.Add(max((w.deadAfter-w.heartbeat)/heartbeatTries, time.Millisecond))
	default:
		return w.heard.Add(w.heartbeat)
	}
}

func (a *association) schedule() {
	w, next := &a.watch, a.heartbeatDue()
	if at := w.probedAt.Add(a.patience()); a.path.probe != 0 && !a.suspended() && at.Before(next) {
		next = at
	}
	if !w.persistAt.IsZero() && w.persistAt.Before(next) {
		next = w.persistAt
	}
	switch {
	case a.err != nil:
	case w.timer == nil:
		w.timer = time.AfterFunc(time.Until(next), a.tick)
	default:
		w.timer.Reset(time.Until(next))
	}
}

// suspended reports whether the peer has been silent since the last probe, whose
// loss then says nothing about its size.
func (a *association) suspended() bool { return a.watch.heard.Before(a.watch.probedAt) }

func (a *association) tick() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err != nil {
		return
	}
	w, now := &a.watch, time.Now()
	if !now.Before(a.heartbeatDue()) {
		switch {
		// Anyone can forge ICMP, so it counts only if the peer fails to contradict it.
		case w.refusals > 1 && w.unanswered > 1:
			a.end(errGone)
			return
		// After this machine has slept, the peer is asked before it is judged.
		case now.Sub(w.heard) >= w.deadAfter && w.unanswered > 1:
			a.abort(errSilent)
			return
		}
		if w.unanswered > 1 {
			w.refusals = 0 // a lone one
		}
		w.asked, w.unanswered = now, w.unanswered+1
		a.sendHeartbeat(0)
	}
	if a.out.inFlight > 0 && w.heard.Sub(w.progress) > max(w.deadAfter, defaultDeadAfter) {
		a.abort(errStuck)
		return
	}
	if !w.persistAt.IsZero() && !now.Before(w.persistAt) {
		w.persistAt, w.persists, w.progress = time.Time{}, w.persists+1, now
		for len(a.out.backlog) > 0 && len(a.out.chunks) == 0 {
			a.feed()
		}
		a.pump()
		a.notify()
	}
	a.searchPath(now)
	a.schedule()
}

func (a *association) searchPath(now time.Time) {
	switch p := &a.path; {
	case p.probe == 0:
		// An idle association has no use for a larger size.
		if now.After(p.restartAt) && a.watch.progress.After(a.watch.probedAt) {
			p.raise(now)
			a.probe(now)
		}
	case now.Sub(a.watch.probedAt) >= a.patience() && !a.suspended():
		if p.failures++; p.failures == maxProbes {
			p.failed(now)
		}
		a.probe(now)
	}
}

// probe sends the probe that is due, and a small heartbeat as its witness.
func (a *association) probe(now time.Time) {
	for a.path.probe != 0 && !a.sendHeartbeat(a.path.probe) {
		a.path.failed(now)
	}
	if a.watch.probedAt = now; a.path.probe != 0 {
		a.sendHeartbeat(0)
	}
}

// doubtPath checks whether packets of the size in use still pass.
func (a *association) doubtPath() {
	if now := time.Now(); now.Sub(a.watch.probedAt) > a.patience() && (a.path.doubt() || a.path.probe != 0 && a.suspended()) {
		a.probe(now)
		a.schedule()
	}
}

// awaitWindow arranges to probe a closed window, in case the news that it opened is lost.
func (a *association) awaitWindow() {
	if w := &a.watch; w.persistAt.IsZero() {
		w.persistAt = time.Now().Add(min(2*a.patience()<<min(w.persists, 10), defaultHeartbeat))
		a.schedule()
	}
}

// sendHeartbeat pads its IP packet to size, unless that is 0. It returns false
// if that is too big for the interface.
func (a *association) sendHeartbeat(size int) bool {
	info := be.AppendUint32(be.AppendUint64(nil, uint64(time.Since(a.watch.began))), uint32(size))
	b := appendChunk(a.header.start(nil), chunkHeartbeat, 0, appendTLV(nil, paramHeartbeatInfo, info))
	if size > 0 {
		b = appendChunk(b, chunkPad, 0, zeros[:size-a.overhead-len(b)-tlvHeaderSize])
	}
	err := a.socket.send(seal(b), a.route)
	if errors.Is(err, syscall.EMSGSIZE) { // perhaps only the echo of an ICMP error for an earlier packet
		err = a.socket.send(b, a.route)
	}
	a.noteError(err)
	return !errors.Is(err, syscall.EMSGSIZE)
}

func (a *association) handleHeartbeatAck(value []byte) {
	kind, info, _, ok := cutTLV(value)
	if !ok || kind != paramHeartbeatInfo || len(info) != heartbeatInfoSize {
		return
	}
	w := &a.watch
	if sent, now := time.Duration(be.Uint64(info)), w.heard.Sub(w.began); 0 <= sent && sent < now {
		w.rtt = now - sent
	}
	if size := int(be.Uint32(info[8:])); size%mtuStep == 0 && a.path.passed(size, w.heard) {
		a.probe(w.heard)
	}
	a.schedule()
}

// socketFailed takes an error of the socket, which on a dial's can stem from ICMP.
func (a *association) socketFailed(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.err == nil && errors.Is(err, syscall.EMSGSIZE) {
		a.doubtPath()
	}
	a.noteError(err)
}

// noteError ignores all but a refusal: a lost packet is sent again, and a route may return.
func (a *association) noteError(err error) {
	if a.err == nil && errors.Is(err, syscall.ECONNREFUSED) {
		a.watch.refusals++
		a.schedule()
	}
}
