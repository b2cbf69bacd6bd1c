package mapping

import (
	"fmt"
	"syscall"
	"time"
)

// receive runs until the association fails. It never waits for a flow's reader.
func (s *Session) receive() error {
	buffer := make([]byte, maxFrame)
	split := map[uint16][]byte{} // frames that the stack delivers in pieces
	for {
		piece, err := s.association.Receive(s.ctx, buffer)
		if err != nil {
			return err
		}
		if int(piece.Stream) > 2*s.capacity {
			return violation("stream %d is beyond the last flow", piece.Stream)
		}
		data := buffer[:piece.N]
		if head, ok := split[piece.Stream]; ok || !piece.End {
			data = append(head, data...)
			delete(split, piece.Stream)
		}
		switch {
		case piece.Abandoned:
		case piece.End || len(data) > maxFrame:
			if err := s.handle(piece.Stream, data); err != nil {
				return err
			}
		default:
			split[piece.Stream] = data
		}
	}
}

// handle takes one frame. An error ends the association.
func (s *Session) handle(stream uint16, data []byte) error {
	fr, err := parseFrame(data)
	if err != nil || fr.kind >= kindOptional {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unansweredSince = time.Time{}
	switch {
	case s.err != nil:
		return s.err
	case stream == 0 && fr.kind == kindGoAway && s.dialler():
		s.draining = true
		s.wakeSender()
		return nil
	case stream == 0 || fr.kind == kindGoAway || stream%2 == 0 && fr.kind != kindMessage && fr.kind != kindSkip:
		return violation("a frame of type %d on stream %d", fr.kind, stream)
	}
	f, err := s.find(int(stream-1)/2, &fr)
	if f == nil {
		return err
	}
	if err := f.handle(&fr); err != nil {
		return err
	}
	s.reschedule(f)
	return nil
}

// find returns the flow of a frame, or nil if that flow is over.
func (s *Session) find(index int, fr *frame) (*Flow, error) {
	var current slot
	if index < len(s.slots) {
		current = s.slots[index]
	}
	switch ahead := int32(fr.generation - current.generation); {
	case ahead < 0:
		return nil, nil
	case ahead == 0:
		return current.flow, nil
	case ahead > 1 || s.dialler():
		return nil, violation("a frame for flow %d, which was not opened", fr.generation)
	case current.flow == nil:
	case current.flow.last != frameSent:
		return nil, violation("a stream was reused before its flow had ended")
	default: // the new flow has overtaken the last frame of the old
		current.flow.out.acked = current.flow.out.sent
		s.freeSlot(current.flow)
	}
	return s.allocateSlot(index), nil
}

func (f *Flow) handle(fr *frame) error {
	if fr.received > f.out.sent {
		return violation("offset %d is acknowledged, but only %d was sent", fr.received, f.out.sent)
	}
	if fr.received > f.out.acked {
		f.out.acked = fr.received
		if f.closed {
			f.writable.wake()
		}
	}
	if !f.opened && fr.kind != kindOpen && fr.kind != kindMessage && fr.kind != kindSkip {
		return violation("a frame of type %d before OPEN", fr.kind)
	}
	switch fr.kind {
	case kindOpen:
		return f.onOpen(fr)
	case kindCredit:
		f.out.limit = max(f.out.limit, fr.value)
		f.writable.wake()
	case kindPriority:
		if !f.session.dialler() {
			f.session.setWeight(f, Weight(fr.priority))
		}
	case kindReset:
		if f.err == nil && fr.value == resetRefused {
			f.err = fmt.Errorf("the listener is closed or its backlog is full: %w", syscall.ECONNREFUSED)
		} else if f.err == nil {
			f.err = syscall.ECONNRESET
		}
		f.onLast()
	case kindClose:
		if f.err == nil && !f.closed {
			if err := f.in.end(fr.value); err != nil {
				return err
			}
		}
		f.onLast()
	default:
		return f.onContent(fr)
	}
	return nil
}

func (f *Flow) onOpen(fr *frame) error {
	delivery := fr.delivery()
	if f.opened || !delivery.Messages && f.in.highest > 0 {
		return violation("an OPEN that does not fit its flow")
	}
	s := f.session
	f.opened, f.priority, f.delivery = true, Weight(fr.priority), delivery
	f.creditDue = true // tells the dialler that the listener is alive
	if s.draining || !s.config.Accept(f) {
		f.reset(resetRefused)
	}
	return nil
}

// onLast records the peer's CLOSE or RESET: the peer reads no more, and waits for our last
// frame.
func (f *Flow) onLast() {
	f.peerDone = true
	f.dropUnsent()
	f.wake()
}

// onContent handles the frames that are part of the peer's sequence of data: DATA, MESSAGE,
// SKIP and FIN.
func (f *Flow) onContent(fr *frame) (err error) {
	if f.err != nil || f.last != frameNotDue {
		return nil
	}
	if f.opened && fr.kind != kindFin && f.delivery.Messages == (fr.kind == kindData) {
		return violation("a frame of type %d on the other kind of flow", fr.kind)
	}
	switch fr.kind {
	case kindData:
		err = f.in.addBytes(fr.data)
	case kindMessage:
		err = f.in.addFragment(fr)
	case kindSkip:
		err = f.in.skip(fr.value)
		f.creditDue = true
	default:
		err = f.in.end(fr.value)
	}
	if err != nil {
		return err
	}
	if f.closed {
		f.dropUnread()
		return nil
	}
	f.in.starved = f.in.starved || fr.flags&flagStarved != 0
	f.in.arrived = time.Now()
	f.in.carried, f.in.longestFrame = f.in.carried+int64(len(fr.data)), max(f.in.longestFrame, int64(len(fr.data)))
	if f.wakeControl != nil {
		f.wakeControl()
	}
	f.replenish(f.readers > 0)
	if f.in.unread > 0 || f.in.complete() {
		f.readable.wake()
	}
	return nil
}
