package overudp

import (
	"io"
	"time"
)

// The peer's socket may be gone after a SHUTDOWN COMPLETE that was lost.
const maxShutdownAcks = 4

type shutdownState uint8

const (
	established shutdownState = iota // or still delivering data
	shutdownSent
	shutdownAckSent
)

// shutdown is the state of the sequence of RFC 9260 section 9.2.
type shutdown struct {
	state    shutdownState
	received bool // the peer has sent SHUTDOWN
	sends    int  // of the chunk of this state
	repeatAt time.Duration
}

// beginShutdown sends the first chunk of the sequence, once all our data is acknowledged.
func (a *association) beginShutdown(now time.Duration) {
	if a.shutdown.state, a.shutdown.sends = shutdownSent, 0; a.shutdown.received {
		a.shutdown.state = shutdownAckSent
	}
	a.repeatShutdown(now)
}

func (a *association) repeatShutdown(now time.Duration) {
	d := &a.shutdown
	d.repeatAt, d.sends = now+a.out.rtt.timeout(d.sends), d.sends+1
	if d.state == shutdownSent {
		a.control(chunkShutdown, be.AppendUint32(nil, uint32(a.in.seen.through)))
		return
	}
	if a.control(chunkShutdownAck, nil); d.sends == maxShutdownAcks {
		a.end(io.EOF)
	}
}

// handleShutdown handles the peer's SHUTDOWN, which also acknowledges data.
func (a *association) handleShutdown(value []byte) {
	if len(value) != 4 {
		return
	}
	k, now := sack{through: tsn(be.Uint32(value)), window: uint32(a.out.peerWindow)}, a.now()
	if k.through.after(a.out.acked) {
		if !a.out.plausible(k) {
			return
		}
		a.out.acknowledge(k, false, now)
		a.timers.progress = a.timers.lastReceived
	}
	a.closing, a.shutdown.received = true, true
	switch a.shutdown.state {
	case established:
	case shutdownSent:
		a.beginShutdown(now)
	case shutdownAckSent:
		a.control(chunkShutdownAck, nil)
	}
	a.proceed(now)
}

func (a *association) handleShutdownAck() {
	if a.shutdown.state != established {
		a.control(chunkShutdownComplete, nil)
		a.end(io.EOF)
	}
}
