package overudp

import (
	"cmp"
	"math"
	"time"

	"github.com/neat-go/neat/internal/shared/cubic"
)

const (
	never time.Duration = math.MaxInt64
	// With a window of up to this many packets, waiting for a delayed SACK would idle the path.
	smallWindow = 4
	// A chunk that is sent this often may be too big for the path.
	suspiciousSends = 3
)

// A sender decides which chunks to send, and when. Its times count from the start of the
// association.
type sender struct {
	outbox
	recovery
	rtt        roundTrips
	congestion congestion
	pacer      pacer

	segment    int // bytes of chunks that a packet holds
	peerWindow int // bytes
	limit      int // bytes: a cap on the congestion window, or zero
	latest     serial
	// exempt is how many packets may go now, whatever the congestion window and the pacer say.
	exempt int
	// probesWindow lets one chunk go beyond the peer's window.
	probesWindow bool
	// doubtsPath says that packets of the size in use may no longer pass.
	doubtsPath bool

	sent, retransmits uint64 // ever: bytes and chunks
}

// newSender sizes the first window for packets that hold segment bytes of chunks.
func newSender(first tsn, peerWindow, segment int, rtt time.Duration) sender {
	s := sender{outbox: outbox{next: make(map[uint16]uint16), acked: first - 1}, segment: segment, peerWindow: peerWindow}
	s.rtt.assume(rtt)
	s.congestion = newCongestion(segment, s.rtt.smoothed)
	s.recovery = recovery{reported: tsnSet{through: s.acked}, lossAt: never}
	return s
}

func (s *sender) payload() int { return s.segment - dataHeaderSize }

// peerRoom returns the bytes that the peer's window has left.
func (s *sender) peerRoom() int { return s.peerWindow - s.outstanding }

// hasNew reports whether there is new data that the peer has room for. A window that is open
// at all takes one chunk (RFC 9260 section 6.1).
func (s *sender) hasNew() bool {
	size := s.nextSize(s.payload())
	return size > 0 && (size <= s.peerRoom() || s.chunks.len() == 0 && (s.peerWindow > 0 || s.probesWindow))
}

func (s *sender) hasData() bool    { return s.bytes[toSend] > 0 || s.hasNew() }
func (s *sender) windowOpen() bool { return s.bytes[inFlight] < s.window() }

// window returns the congestion window, within the caller's limit.
func (s *sender) window() int { return min(s.congestion.window(), cmp.Or(s.limit, math.MaxInt)) }

// ready reports whether a packet may go now.
func (s *sender) ready(now time.Duration) bool {
	if !s.hasData() {
		s.exempt = 0
		return false
	}
	if s.chunks.len() == 0 && now-s.activeAt > s.rtt.smoothed {
		// After a pause Cubic may start again, and a first window leaves at once.
		s.congestion.update(now, s.segment)
		s.pacer.tokens = float64(cubic.InitialWindow * s.segment)
	}
	s.pacer.refill(now, &s.congestion, min(s.rtt.smoothed, s.rtt.latest), s.segment)
	return s.exempt > 0 || s.windowOpen() && s.pacer.tokens > 0
}

// room returns how many bytes of new data could leave at once.
func (s *sender) room() int {
	return max(min(s.window()-s.bytes[inFlight], s.peerRoom(), int(s.pacer.tokens)), 0)
}

// deadline returns when expire or appendChunks will next have work without news from the peer.
func (s *sender) deadline() time.Duration {
	at := min(s.lossAt, s.probeAt())
	if s.pacer.tokens <= 0 && s.windowOpen() && s.hasData() {
		at = min(at, s.pacer.readyAt())
	}
	return at
}

// appendChunks appends the DATA chunks of the next packet, if one may go now. They exceed the
// segment only if a chunk was cut before the path's MTU fell.
func (s *sender) appendChunks(b []byte, now time.Duration) []byte {
	if !s.ready(now) {
		return b
	}
	var last tsn
	start, lastAt, again := len(b), 0, false
	for {
		t, ok := s.nextChunk(len(b)-start, now)
		if !ok {
			break
		}
		last, lastAt = t, len(b)
		c := s.transmit(t, now)
		b, again = appendData(b, t, c), again || c.sends > 1
	}
	if len(b) == start {
		return b
	}
	s.latest, s.activeAt, s.exempt = s.latest+1, now, max(s.exempt-1, 0)
	s.pacer.tokens -= float64(len(b) - start)
	if again || s.rtt.stale(now) || !s.hasData() && !s.chunk(last).message.Frequent || !s.windowOpen() && s.window() <= smallWindow*s.segment {
		b[lastAt+1] |= flagSackNow // RFC 7053
		s.chunk(last).sackNow = true
	}
	return b
}

// nextChunk returns the chunk to add to a packet that has used bytes of chunks. Retransmissions
// come first.
func (s *sender) nextChunk(used int, now time.Duration) (t tsn, ok bool) {
	for s.bytes[toSend] > 0 {
		t := s.firstToSend()
		if c := s.chunk(t); !c.exhausted(now) {
			return t, used == 0 || used+c.size() <= s.segment
		}
		s.abandon(t)
	}
	s.dropExpired(now)
	size := s.nextSize(s.payload())
	if !s.hasNew() || used+dataHeaderSize+size > s.segment {
		return 0, false
	}
	beyond := size > s.peerRoom()
	t, s.probesWindow = s.cut(size), false
	s.chunk(t).beyondWindow = beyond
	return t, true
}

// transmit records that chunk t is in the packet that is being made.
func (s *sender) transmit(t tsn, now time.Duration) *outChunk {
	c := s.chunk(t)
	if c.sends++; c.sends == 1 {
		s.sent, c.first = s.sent+uint64(len(c.data)), s.latest+1
	} else {
		s.retransmits++
		c.beyondWindow = c.beyondWindow && len(c.data) > s.peerWindow
	}
	s.doubtsPath = s.doubtsPath || c.sends >= suspiciousSends && !c.beyondWindow
	c.serial, c.sentAt, c.sackNow = s.latest+1, now, false
	s.setState(t, inFlight)
	s.transmissions.push(transmission{t, c.serial})
	return c
}

func appendData(b []byte, t tsn, c *outChunk) []byte {
	m := c.message
	b = be.AppendUint16(append(b, byte(chunkData), c.flags), uint16(dataHeaderSize+len(c.data)))
	b = be.AppendUint16(be.AppendUint16(be.AppendUint32(b, uint32(t)), m.Stream), m.sequence)
	return append(append(be.AppendUint32(b, m.PPID), c.data...), zeros[:padded(len(c.data))-len(c.data)]...)
}
