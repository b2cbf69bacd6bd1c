package overudp

import (
	"errors"
	"io"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/util/errno"
)

const (
	// A chunk that is sent this often may be too big for the path.
	suspiciousSends = 3
	// The peer's socket may be gone after a SHUTDOWN COMPLETE that was lost.
	maxShutdownAcks = 4
	// The engine would take a primer for lost after a second.
	maxPrimerDelay = 900 * time.Millisecond
)

// emit sends a packet of the engine's, in as many as the path needs.
func (a *association) emit(p packet) {
	for len(p.body) > 0 {
		a.mu.Lock()
		b := a.translate(&p)
		to, room, refused := a.route, a.path.size-a.overhead, a.path.refused
		a.mu.Unlock()
		if len(b) <= headerSize {
			continue
		}
		// The lock is free meanwhile: on loopback this call does the receiver's work, too.
		var err error
		tooBig := len(b) > room
		if seal(b); !tooBig {
			err = a.socket.send(b, to)
		} else if a.takesPieces {
			for _, piece := range cutPacket(a.header, b, room) {
				err = errors.Join(err, a.socket.send(piece, to))
			}
		}
		if tooBig || errno.Is(err, syscall.EMSGSIZE) {
			err = errors.Join(err, a.socket.sendFragmented(b, to, refused))
		}
		if err != nil {
			a.socketFailed(err)
		}
	}
}

// translate takes chunks from p, and returns the packet that carries those that are DATA.
func (a *association) translate(p *packet) []byte {
	b, skipped := a.header.start(a.scratch[:0]), false
	for a.err == nil && len(p.body) > 0 {
		c := p.first()
		if len(b) > headerSize && len(b)+tlvHeaderSize+padded(len(c.value)) > a.mtu() {
			break
		}
		_, _, p.body, _ = cutTLV(p.body)
		if c.kind != chunkData {
			a.emitControl(c)
			continue
		}
		l := a.out.transmit(tsn(be.Uint32(c.value)))
		if l == nil {
			a.answerPrimer(tsn(be.Uint32(c.value)))
			continue
		}
		m, flags := l.message, l.flags
		if m.abandoned {
			skipped = true
			continue
		}
		if l.sends >= suspiciousSends {
			a.recheckPath()
		}
		if l.sends > 1 || a.out.unsent() == 0 {
			flags |= flagSackNow // RFC 7053
		}
		be.PutUint16(c.value[4:], m.Stream)
		be.PutUint16(c.value[6:], m.sequence)
		be.PutUint32(c.value[8:], m.PPID)
		b = appendChunk(b, chunkData, flags, c.value)
	}
	if a.err != nil {
		p.body = nil
		return nil
	}
	if skipped {
		a.forward(true)
	}
	a.pump()
	a.notify()
	a.scratch = b
	return b
}

// answerPrimer acknowledges the engine's first chunk, if t is that, after the
// handshake's round trip.
func (a *association) answerPrimer(t tsn) {
	if t == a.out.primer {
		answer := sack{through: t, window: uint32(a.out.window)}.value()
		time.AfterFunc(min(a.timers.rtt, maxPrimerDelay), func() { a.engine.tell(chunkSack, answer) })
	}
}

func (a *association) emitControl(c chunk) {
	switch c.kind {
	case chunkShutdown:
		a.shutdownSent = true
		a.control(c.kind, be.AppendUint32(nil, uint32(a.in.seen.through)))
	case chunkShutdownAck:
		a.control(c.kind, nil)
		// Only the engine's timer counts, not its answers to repeated SHUTDOWNs.
		if now := time.Now(); a.shutdownAcksSent == 0 || now.Sub(a.timers.lastReceived) > minRTO/2 {
			a.shutdownAcksSent++
		}
		if a.shutdownAcksSent == maxShutdownAcks {
			a.end(io.EOF)
		}
	case chunkShutdownComplete:
		a.control(c.kind, nil)
		a.end(io.EOF)
	case chunkAbort:
		a.abort(errMalformed)
	default: // its heartbeats, which are empty
	}
}
