package overudp

import (
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A message is one that Send took.
type message struct {
	assoc.Message // Data is what has not been cut yet
	expires       time.Time
	sequence      uint16
	begun         bool
	abandoned     bool
	end           uint64 // the outbox's count of queued bytes, with this message
}

func (m *message) expired() bool {
	return m.Limit == assoc.LimitLifetime && time.Now().After(m.expires)
}

// A label is what we know of a chunk that the engine has.
type label struct {
	message *message
	flags   uint8
	size    int // bytes of data
	sends   int
	sentAt  time.Time // the first time
}

// An outbox follows messages from Send until they are acknowledged.
type outbox struct {
	backlog []*message        // not yet all with the engine
	next    map[uint16]uint16 // by stream, the sequence number to give

	primer  tsn     // the number before the first
	acked   tsn     // all up to this one
	chunks  []label // those after it
	emitted int     // how many of them the engine has sent
	window  int     // the peer's, in bytes

	// Bytes of data in the backlog, waiting in the engine, and sent.
	uncut, pending, inFlight int

	queued, sent, retransmits uint64 // ever: bytes, bytes and chunks

	forwarded   tsn // in the last FORWARD TSN
	forwardedAt time.Time
}

func newOutbox(first tsn, window int) outbox {
	return outbox{next: make(map[uint16]uint16), primer: first - 1, acked: first - 1, window: window}
}

func (o *outbox) unsent() int      { return o.uncut + o.pending }
func (o *outbox) buffered() int    { return o.unsent() + o.inFlight }
func (o *outbox) highestSent() tsn { return o.acked + tsn(o.emitted) }

// settled reports whether nothing is left of the first n bytes that were queued.
func (o *outbox) settled(n uint64) bool {
	switch {
	case len(o.chunks) > 0:
		return o.chunks[0].message.end > n
	case len(o.backlog) > 0:
		return o.backlog[0].end > n
	default:
		return true
	}
}

func (o *outbox) add(m *message) {
	o.queued += uint64(len(m.Data))
	m.end = o.queued
	o.uncut += len(m.Data)
	o.backlog = append(o.backlog, m)
}

// cut returns the data of the next chunk, or nil if it only dropped a message that had expired.
func (o *outbox) cut(payload int) (data []byte) {
	m, flags := o.backlog[0], uint8(0)
	taken := min(payload, len(m.Data))
	switch {
	case m.abandoned: // one last number, to skip the unsent rest by
		data, taken = m.Data[:1], len(m.Data)
	case m.begun:
		data = m.Data[:taken]
	case m.expired():
		taken = len(m.Data)
	default:
		data, flags, m.begun = m.Data[:taken], flagBegin, true
		if !m.Unordered {
			m.sequence = o.next[m.Stream]
			o.next[m.Stream]++
		}
	}
	o.uncut -= taken
	if m.Data = m.Data[taken:]; len(m.Data) == 0 {
		flags |= flagEnd
		m.Data, o.backlog[0], o.backlog = nil, nil, o.backlog[1:]
	}
	if m.Unordered {
		flags |= flagUnordered
	}
	if data != nil {
		o.chunks = append(o.chunks, label{message: m, flags: flags, size: len(data)})
		o.pending += len(data)
	}
	return data
}

// transmit notes that the engine sends chunk t, and abandons its message if
// that is once too often or too late. It returns nil if t has been acknowledged.
func (o *outbox) transmit(t tsn) *label {
	i := int(int32(t - o.acked - 1))
	if i < 0 || i >= len(o.chunks) {
		return nil
	}
	l := &o.chunks[i]
	m := l.message
	if m.expired() || m.Limit == assoc.LimitRetransmits && l.sends > m.Retransmits {
		m.abandoned = true
	}
	if l.sends++; l.sends == 1 {
		l.sentAt = time.Now()
		o.emitted, o.pending, o.inFlight = i+1, o.pending-l.size, o.inFlight+l.size
	}
	switch {
	case m.abandoned:
	case l.sends == 1:
		o.sent += uint64(l.size)
	default:
		o.retransmits++
	}
	return l
}

// plausible reports whether the peer can have everything through t, and has not told us of more.
func (o *outbox) plausible(t tsn) bool { return uint32(t-o.acked) <= uint32(o.emitted) }

// acknowledge forgets the chunks through a plausible t, and returns the last of them.
func (o *outbox) acknowledge(t tsn) (last label) {
	for ; t != o.acked; o.acked++ {
		last, o.chunks[0], o.chunks = o.chunks[0], label{}, o.chunks[1:]
		o.emitted, o.inFlight = o.emitted-1, o.inFlight-last.size
	}
	return last
}

// skippable returns the value, of at most size bytes, of a FORWARD TSN for the
// abandoned chunks that the peer is waiting for (RFC 3758), or nil.
func (o *outbox) skippable(size int) []byte {
	if o.emitted == 0 || !o.chunks[0].message.abandoned {
		return nil
	}
	value, at, through := make([]byte, 4), map[uint16]int{}, o.acked
	for _, l := range o.chunks[:o.emitted] {
		m := l.message
		if !m.abandoned || len(value)+4 > size {
			break
		}
		if through++; m.Unordered {
			continue
		}
		if at[m.Stream] == 0 {
			value = be.AppendUint16(be.AppendUint16(value, m.Stream), 0)
			at[m.Stream] = len(value) - 2
		}
		be.PutUint16(value[at[m.Stream]:], m.sequence)
	}
	be.PutUint32(value, uint32(through))
	return value
}
