package mapping

import (
	"context"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// minSkipInterval keeps SKIP frames rare on a short path.
const minSkipInterval = 5 * time.Millisecond

func (s *Session) wakeSender() {
	select {
	case s.work <- struct{}{}:
	default:
	}
}

// send is the only caller of the association's Send.
func (s *Session) send() {
	buffer := make([]byte, maxFrame)
	var err error
	for err == nil {
		s.mu.Lock()
		s.resume()
		busy := s.goAway == frameDue || len(s.urgent)+len(s.waiting) > 0
		over := s.draining && s.flows == 0
		s.mu.Unlock()
		switch {
		case busy:
			err = s.burst(buffer)
		case over:
			err = s.shutdown()
		default:
			select {
			case <-s.work:
			case <-s.ctx.Done():
				return
			}
		}
	}
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		// The receiving goroutine sees the end too, after the data that came before it.
		s.mu.Lock()
		s.draining = true
		s.mu.Unlock()
		s.sleep(Linger)
	}
	s.fail(err)
}

// burst gives the stack no more than it asks for, so that the schedule decides the order.
func (s *Session) burst(buffer []byte) error {
	budget, err := s.association.Writable(s.ctx)
	size := frameSize(s.association.Info())
	for err == nil && budget > 0 {
		s.mu.Lock()
		m, ended := s.next(buffer, size)
		s.mu.Unlock()
		if m.Data == nil {
			break
		}
		budget -= len(m.Data)
		if err = s.association.Send(s.ctx, m); err == nil && ended != nil {
			s.mu.Lock()
			ended.handedOver = true
			ended.writable.wake()
			s.mu.Unlock()
		}
	}
	return err
}

// frameSize returns the size of a frame that fills a packet.
func frameSize(info assoc.Info) int { return min(max(info.Payload, 2*messageHeader), maxFrame) }

func (s *Session) shutdown() error {
	ctx, cancel := context.WithTimeout(s.ctx, Linger)
	defer cancel()
	_ = s.association.Shutdown(ctx) // no flow is left to tell
	return net.ErrClosed
}

func (s *Session) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.ctx.Done():
	}
}

func (s *Session) startSkips() {
	if !s.skipping {
		s.skipping = true
		s.workers.Go(s.sendSkips)
	}
}

// sendSkips tells the peer which messages it need not wait for: those that the stack has
// delivered or abandoned. Otherwise lost messages would keep their credit.
func (s *Session) sendSkips() {
	for {
		offsets := s.skipOffsets()
		if len(offsets) == 0 {
			return
		}
		// Frames that were taken from a flow reach the stack meanwhile, and the
		// answer to an earlier SKIP can come back.
		s.sleep(max(minSkipInterval, s.association.Stats().RTT/2))
		if s.association.Flush(s.ctx) != nil {
			return
		}
		s.mu.Lock()
		for f, offset := range offsets {
			if f.out.acked < offset {
				f.out.skip, f.out.skipDue = offset, true
				s.reschedule(f)
			}
		}
		s.mu.Unlock()
	}
}

func (s *Session) skipOffsets() map[*Flow]int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	offsets := map[*Flow]int64{}
	for _, slot := range s.slots {
		if f := slot.flow; f != nil && f.last == frameNotDue && f.out.acked < f.out.lossyEnd {
			offsets[f] = f.out.lossyEnd
		}
	}
	s.skipping = len(offsets) > 0
	return offsets
}
