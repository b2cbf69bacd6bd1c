package mapping

import (
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	// sendBuffer keeps a flow in the schedule while its writer waits for a CPU.
	sendBuffer = 1 << 20
	// Once a session holds sendPool, each flow gets only minSendBuffer.
	sendPool      = 8 << 20
	minSendBuffer = 16 << 10
)

// outbound is the sending half of a flow.
type outbound struct {
	// Offsets: acked <= sent <= limit, and whole <= sent <= written. Only the
	// last message can take written beyond limit.
	acked, whole, sent, written, limit int64

	bytes    queue
	messages []outMessage
	total    int64 // bytes of the application that were sent

	skip    int64 // what the next SKIP says
	skipDue bool
	// lossyEnd is the end of the last message that was sent and may be abandoned.
	lossyEnd int64
	// mixed is set once a message has had another delivery than its flow. The receiver must
	// then discard no incomplete message for a later one, so only SCTP keeps the order.
	mixed bool
}

// An outMessage is a message that has not been sent in full.
type outMessage struct {
	data      []byte
	delivery  transports.Delivery
	at        int // bytes sent
	expires   time.Time
	announced bool
}

// Normalize returns d with Messages set if another field implies it.
func Normalize(d transports.Delivery) transports.Delivery {
	d.Messages = d.Messages || d.Unordered || d.Partial()
	return d
}

// StackDelivery returns how a stack is to send a message whose remaining lifetime is left. If
// d has both limits, the stack enforces only the number of transmissions.
func StackDelivery(d transports.Delivery, features assoc.Features, left time.Duration) assoc.Delivery {
	delivery := assoc.Delivery{Unordered: d.Unordered}
	switch {
	case d.Transmissions > 0 && features.RetransmitLimit:
		delivery.Limit, delivery.Retransmits = assoc.LimitRetransmits, d.Transmissions-1
	case d.Lifetime > 0 && features.LifetimeLimit:
		delivery.Limit, delivery.Lifetime = assoc.LimitLifetime, max(left, time.Millisecond)
	}
	return delivery
}

func (f *Flow) buffer() int64 {
	if f.session.queued >= sendPool {
		return minSendBuffer
	}
	if f.sendWindow > 0 { // Close waits for what is buffered, and the window may shrink a hundredfold
		return min(max(f.sendWindow/2, 2*minSendBuffer), sendBuffer)
	}
	return sendBuffer
}

// room is how much a write may add. Bytes are taken only within the credit, so
// that Close has to wait for the network alone, and not for the peer's reader.
func (f *Flow) room() int64 {
	credit := f.out.limit - f.out.written
	if f.delivery.Messages {
		credit -= messageCost
	}
	return min(credit, f.buffer()-(f.out.written-f.out.sent))
}

func (f *Flow) enqueued(n int64) {
	f.out.written += n
	f.session.queued += n
	f.session.reschedule(f)
}

func (f *Flow) dropUnsent() {
	f.session.queued -= f.out.written - f.out.sent
	f.out.written, f.out.bytes, f.out.messages = f.out.sent, queue{}, nil
}

func (f *Flow) sendable() bool { return f.out.sent < min(f.out.written, f.out.limit) }

// dataFrame takes at most size bytes of frame from a flow that is sendable. It
// returns no frame if it dropped a message that had expired.
func (f *Flow) dataFrame(buffer []byte, size int) (m assoc.Message) {
	out := &f.out
	before := out.written - out.sent
	if f.delivery.Messages {
		m = f.fragment(buffer, size)
	} else {
		n := int(min(int64(size-headerSize), before))
		out.sent, out.total = out.sent+int64(n), out.total+int64(n)
		m = f.message(buffer, frame{kind: kindData, flags: f.starvedFlag()})
		m.Data = m.Data[:headerSize+n]
		out.bytes.read(m.Data[headerSize:])
	}
	after := out.written - out.sent
	f.session.queued -= before - after
	if after <= f.buffer()/2 && f.room() > 0 || f.closed {
		f.writable.wake()
	}
	return m
}

func (f *Flow) starvedFlag() uint8 {
	if f.out.sent+messageCost >= f.out.limit {
		return flagStarved
	}
	return 0
}

func (f *Flow) fragment(buffer []byte, size int) assoc.Message {
	out, l := &f.out, &f.out.messages[0]
	delivery, lossy := l.delivery, l.delivery.Partial()
	fr := frame{kind: kindMessage, value: out.whole, length: len(l.data), at: l.at}
	if f.delivery.Unordered || out.mixed {
		fr.flags = flagUnordered
	}
	var left time.Duration
	if !l.expires.IsZero() {
		if left = time.Until(l.expires); left <= 0 && out.sent == out.whole {
			out.written -= cost(len(pop(&out.messages).data))
			return assoc.Message{}
		}
	}
	if out.sent == out.whole {
		out.sent += messageCost
	}
	if lossy && !l.announced && out.whole+cost(len(l.data)) > out.limit {
		// The peer must learn of a message that exceeds the credit in order to give more, so
		// this frame is reliable.
		l.announced = true
		return f.message(buffer, fr)
	}
	n := int(min(int64(min(size-messageHeader, len(l.data)-l.at)), out.limit-out.sent))
	fr.data = l.data[l.at : l.at+n]
	out.sent, out.total = out.sent+int64(n), out.total+int64(n)
	fr.flags |= f.starvedFlag()
	if l.at += n; l.at == len(l.data) {
		pop(&out.messages)
		if out.whole = out.sent; lossy {
			out.lossyEnd = out.whole
		}
	}
	m := f.message(buffer, fr)
	m.Delivery = StackDelivery(delivery, f.session.config.Features, left)
	if f.delivery.Partial() {
		m.Stream++
	}
	if lossy {
		f.session.startSkips()
	}
	return m
}

// message returns a frame, as a reliable message of the flow's first stream.
func (f *Flow) message(buffer []byte, fr frame) assoc.Message {
	fr.generation, fr.received = f.generation, f.in.floor
	return assoc.Message{Stream: uint16(2*f.slot + 1), PPID: ppid, Data: fr.append(buffer[:0])}
}

// nextControl returns the kind of frame, other than data, that is due, or 0.
func (f *Flow) nextControl() kind {
	out := &f.out
	// No frame may overtake a message that could be lost, until the peer has acknowledged or
	// skipped that message.
	flushed := out.sent == out.written && out.acked >= out.lossyEnd
	switch {
	case f.slotFreed || !f.opened || f.last == frameSent:
		return 0
	case f.openDue:
		return kindOpen
	case f.last == frameDue:
		return kindReset
	case f.peerDone && (f.closed || f.err != nil || f.in.complete()):
		return kindClose
	case f.closed && flushed && !f.closedUnread:
		return kindClose
	case f.fin == frameDue && flushed && !f.peerDone:
		return kindFin
	case f.closed && f.closedUnread && (flushed || out.sent < out.written && !f.sendable()):
		return kindReset
	case f.creditDue:
		return kindCredit
	case f.priorityDue:
		return kindPriority
	case out.skipDue:
		return kindSkip
	}
	return 0
}

func (f *Flow) controlFrame(buffer []byte, k kind) assoc.Message {
	fr := frame{kind: k, value: f.out.sent}
	switch k {
	case kindOpen:
		fr, f.openDue, f.priorityDue = openFrame(f.priority, f.delivery), false, false
	case kindCredit:
		fr.value, f.creditDue = f.in.offered, false
		m := f.message(buffer, fr)
		m.Frequent = f.in.congestionWindow > 4*f.in.longestFrame // each SACK takes room from the flow's data
		return m
	case kindPriority:
		fr.priority, f.priorityDue = f.priority, false
	case kindFin:
		f.fin = frameSent
	case kindSkip:
		// It follows the messages on their stream, so it shares their limit.
		fr.value, f.out.skipDue = f.out.skip, false
		m := f.message(buffer, fr)
		if f.delivery.Partial() {
			m.Stream, m.Delivery = m.Stream+1, StackDelivery(f.delivery, f.session.config.Features, Linger)
			m.Unordered = false
		}
		return m
	case kindReset:
		fr.value = f.reason
		fallthrough
	default:
		f.last = frameSent
		f.dropUnsent()
	}
	return f.message(buffer, fr)
}
