package overudp

import (
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/util/errno"
)

// A heartbeat carries when it was sent, and the size that it probes.
const heartbeatInfoSize = 8 + 4

// suspended reports whether the peer has been silent since the last probe, whose
// loss then says nothing about its size.
func (a *association) suspended() bool { return a.timers.lastReceived.Before(a.timers.probedAt) }

func (a *association) searchPath(now time.Time) {
	switch p := &a.path; {
	case p.probe == 0:
		// An idle association has no use for a larger size.
		if now.After(p.restartAt) && a.timers.progress.After(a.timers.probedAt) {
			p.raise(now)
			a.probe(now)
		}
	case now.Sub(a.timers.probedAt) >= a.replyTimeout() && !a.suspended():
		if p.failures++; p.failures == maxProbes {
			p.failed(now)
		}
		a.probe(now)
	}
}

// probe sends the probe that is due, and a small heartbeat whose answer shows that the peer is
// reachable.
func (a *association) probe(now time.Time) {
	for a.path.probe != 0 && !a.sendHeartbeat(a.path.probe) {
		a.path.refused = min(a.path.refused, a.path.probe)
		a.path.failed(now)
	}
	if a.timers.probedAt = now; a.path.probe != 0 {
		a.sendHeartbeat(0)
	}
}

// recheckPath checks whether packets of the size in use still pass.
func (a *association) recheckPath() {
	if now := time.Now(); now.Sub(a.timers.probedAt) > a.replyTimeout() && (a.path.recheck() || a.path.probe != 0 && a.suspended()) {
		a.probe(now)
		a.schedule()
	}
}

// sendHeartbeat pads its IP packet to size, unless that is 0. It returns false
// if that is too big for the interface.
func (a *association) sendHeartbeat(size int) bool {
	info := be.AppendUint32(be.AppendUint64(nil, uint64(time.Since(a.timers.began))), uint32(size))
	b := appendChunk(a.header.start(nil), chunkHeartbeat, 0, appendTLV(nil, paramHeartbeatInfo, info))
	if size > 0 {
		b = appendChunk(b, chunkPad, 0, zeros[:size-a.overhead-len(b)-tlvHeaderSize])
	}
	err := a.wire.send(seal(b), a.route)
	if errno.Is(err, syscall.EMSGSIZE) { // perhaps only the echo of an ICMP error for an earlier packet
		err = a.wire.send(b, a.route)
	}
	a.noteError(err)
	return !errno.Is(err, syscall.EMSGSIZE)
}

func (a *association) handleHeartbeatAck(value []byte) {
	kind, info, _, ok := cutTLV(value)
	if !ok || kind != paramHeartbeatInfo || len(info) != heartbeatInfoSize {
		return
	}
	w := &a.timers
	if sent, now := time.Duration(be.Uint64(info)), w.lastReceived.Sub(w.began); 0 <= sent && sent < now {
		a.out.rtt.assume(now - sent)
		a.receiving.noteEcho(now - sent)
	}
	if size := int(be.Uint32(info[8:])); size%mtuStep == 0 && a.path.passed(size, w.lastReceived) {
		a.probe(w.lastReceived)
	}
	a.schedule()
}
