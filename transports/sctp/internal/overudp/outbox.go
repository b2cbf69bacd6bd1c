package overudp

import (
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A message is one that Send took.
type message struct {
	assoc.Message
	cut       int           // bytes of Data that are in chunks
	expires   time.Duration // with LimitLifetime
	sequence  uint16
	abandoned bool
	end       uint64 // the outbox's count of queued bytes, with this message
}

func (m *message) expired(now time.Duration) bool {
	return m.Limit == assoc.LimitLifetime && now > m.expires
}

type chunkState uint8

const (
	toSend    chunkState = iota // for the first time, or again
	inFlight                    // and so counted against the congestion window
	delivered                   // which the peer may take back until its cumulative acknowledgement
	abandoned
	chunkStates
)

// A serial numbers the packets that carry data, from 1. Unlike TSNs, serials are in the order
// of sending.
type serial uint64

// An outChunk is a DATA chunk that has a TSN.
type outChunk struct {
	message *message
	data    []byte
	flags   uint8
	state   chunkState
	counted bool // the observer has been told that it was acknowledged or abandoned
	sends   int
	first   serial // the packet that first carried it

	// Of the latest transmission.
	serial       serial
	sentAt       time.Duration
	sackNow      bool // it asked to be acknowledged at once
	beyondWindow bool // it probed a closed window, so its loss is no sign of congestion
	outOfTurn    bool // a timeout sent it, so its acknowledgement says nothing of later chunks
}

// size returns the bytes that the chunk takes of a packet and of the congestion window.
func (c *outChunk) size() int { return dataHeaderSize + padded(len(c.data)) }

// exhausted reports whether the message's limit forbids sending the chunk now.
func (c *outChunk) exhausted(now time.Duration) bool {
	m := c.message
	return m.expired(now) || m.Limit == assoc.LimitRetransmits && c.sends > m.Retransmits
}

// An outbox keeps messages from Send until the peer's cumulative acknowledgement.
type outbox struct {
	backlog fifo[*message]    // not yet all cut into chunks
	next    map[uint16]uint16 // by stream, the sequence number to give

	acked   tsn            // all up to this one
	chunks  fifo[outChunk] // those after it
	bytes   [chunkStates]int
	waiting tsn // no chunk before this one is toSend

	unsent, held int    // bytes of data in the backlog, and in chunks
	outstanding  int    // bytes of data in the chunks that are toSend or inFlight
	queued       uint64 // bytes, ever

	feedback assoc.Feedback // what the observer has yet to be told
}

func (o *outbox) buffered() int { return o.unsent + o.held }
func (o *outbox) empty() bool   { return o.chunks.len()+o.backlog.len() == 0 }
func (o *outbox) highest() tsn  { return o.acked + tsn(o.chunks.len()) }

// chunk returns nil unless t is after acked, and has been given out.
func (o *outbox) chunk(t tsn) *outChunk {
	if i := uint32(t - o.acked - 1); i < uint32(o.chunks.len()) {
		return o.chunks.at(int(i))
	}
	return nil
}

// settled reports whether nothing is left of the first n bytes that were queued.
func (o *outbox) settled(n uint64) bool {
	switch {
	case o.chunks.len() > 0:
		return o.chunks.at(0).message.end > n
	case o.backlog.len() > 0:
		return (*o.backlog.at(0)).end > n
	default:
		return true
	}
}

func (o *outbox) add(m *message) {
	o.queued += uint64(len(m.Data))
	m.end = o.queued
	o.unsent += len(m.Data)
	o.backlog.push(m)
}

func (o *outbox) setState(t tsn, state chunkState) {
	c := o.chunk(t)
	if state == toSend && (o.bytes[toSend] == 0 || o.waiting.after(t)) {
		o.waiting = t
	}
	o.count(c, -1)
	c.state = state
	o.count(c, 1)
}

// count adds c to the totals, or with a sign of -1 takes it out.
func (o *outbox) count(c *outChunk, sign int) {
	if o.bytes[c.state] += sign * c.size(); c.state == toSend || c.state == inFlight {
		o.outstanding += sign * len(c.data)
	}
}

// tally returns the entry of the feedback in which to count bytes of m.
func (o *outbox) tally(m *message) *assoc.StreamFeedback {
	f := &o.feedback
	if n := len(f.Streams); n == 0 || f.Streams[n-1].Stream != m.Stream {
		f.Streams = append(f.Streams, assoc.StreamFeedback{Stream: m.Stream})
	}
	return &f.Streams[len(f.Streams)-1]
}

// firstToSend returns the lowest chunk that waits to be sent. There must be one.
func (o *outbox) firstToSend() tsn {
	if !o.waiting.after(o.acked) {
		o.waiting = o.acked + 1
	}
	for o.chunk(o.waiting).state != toSend {
		o.waiting++
	}
	return o.waiting
}

// nextSize returns the bytes of data of the next chunk to be cut, or 0 if there is none.
func (o *outbox) nextSize(payload int) int {
	if o.backlog.len() == 0 || o.chunks.len() >= maxChunks {
		return 0
	}
	m := *o.backlog.at(0)
	return min(len(m.Data)-m.cut, payload)
}

// cut gives the next TSN to the next size bytes of the backlog.
func (o *outbox) cut(size int) tsn {
	m := *o.backlog.at(0)
	c := outChunk{message: m, data: m.Data[m.cut:][:size]}
	if m.cut == 0 {
		c.flags |= flagBegin
	}
	if m.Unordered {
		c.flags |= flagUnordered
	} else if m.cut == 0 {
		m.sequence = o.next[m.Stream]
		o.next[m.Stream]++
	}
	if m.cut += size; m.cut == len(m.Data) {
		c.flags |= flagEnd
		o.backlog.pop()
	}
	if o.bytes[toSend] == 0 {
		o.waiting = o.highest() + 1
	}
	o.unsent, o.held = o.unsent-size, o.held+size
	o.count(&c, 1)
	o.chunks.push(c)
	return o.highest()
}

// dropExpired abandons the messages at the front of the backlog whose lifetime is over.
func (o *outbox) dropExpired(now time.Duration) {
	for o.backlog.len() > 0 && (*o.backlog.at(0)).expired(now) {
		m := *o.backlog.at(0)
		if m.cut > 0 {
			o.abandon(o.cut(len(m.Data) - m.cut))
			continue
		}
		o.backlog.pop()
		o.unsent -= len(m.Data)
		o.tally(m).Abandoned += len(m.Data)
	}
}

// abandon gives up the message that has chunk t.
func (o *outbox) abandon(t tsn) {
	m := o.chunk(t).message
	if m.abandoned = true; m.cut < len(m.Data) {
		o.cut(len(m.Data) - m.cut) // one last TSN, by which the peer skips the unsent rest
	}
	for t != o.acked+1 && o.chunk(t-1).message == m {
		t--
	}
	for ; o.chunk(t) != nil && o.chunk(t).message == m; t++ {
		if c := o.chunk(t); !c.counted {
			c.counted = true
			o.tally(m).Abandoned += len(c.data)
		}
		o.setState(t, abandoned)
	}
}

// forget drops the chunks through t.
func (o *outbox) forget(t tsn) {
	for ; o.acked != t; o.acked++ {
		c := o.chunks.pop()
		o.held -= len(c.data)
		o.count(&c, -1)
		if c.flags&flagEnd != 0 {
			recycle(c.message.Data)
		}
	}
}

// skippable returns the value, of at most size bytes, of a FORWARD TSN for the
// abandoned chunks that the peer is waiting for (RFC 3758), or nil.
//
// It also passes over partially reliable chunks that the peer has. Otherwise each gap of a
// burst of losses would take a round trip of its own. It never passes over a reliable chunk,
// because the peer may yet discard that.
func (o *outbox) skippable(size int) []byte {
	if o.chunks.len() == 0 || o.chunks.at(0).state != abandoned {
		return nil
	}
	value, at, last := make([]byte, 4), map[uint16]int{}, 0
	for i := range o.chunks.len() {
		if c := o.chunks.at(i); c.state == abandoned {
			last = i
		} else if c.state != delivered || c.message.Limit == assoc.Reliable {
			break
		}
	}
	for i := range last + 1 {
		c := o.chunks.at(i)
		if m := c.message; c.state == abandoned && !m.Unordered {
			if at[m.Stream] == 0 {
				if len(value)+4 > size {
					break
				}
				value = be.AppendUint16(be.AppendUint16(value, m.Stream), 0)
				at[m.Stream] = len(value) - 2
			}
			be.PutUint16(value[at[m.Stream]:], m.sequence)
		}
		if c.state == abandoned {
			be.PutUint32(value, uint32(o.acked+1+tsn(i)))
		}
	}
	return value
}
