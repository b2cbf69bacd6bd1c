package overudp

import "time"

// The window for reordering narrows again after this many recoveries (RFC 8985 section 6.2).
const reorderMemory = 16

// A transmission is one sending of a chunk.
type transmission struct {
	tsn    tsn
	serial serial
}

// recovery is the state of RACK-TLP (RFC 8985): a chunk is lost once a later one has arrived
// and enough time has passed, and silence is broken by probes.
//
// As in QUIC (RFC 9002 section 6.2), a timeout also sends only probes. What their
// acknowledgement shows to be missing is lost, so a mere delay costs neither window nor
// retransmissions.
type recovery struct {
	reported      tsnSet             // by the peer's SACKs
	transmissions fifo[transmission] // oldest first; some are no longer in flight

	// The latest packet that is known to have arrived, and how long that took.
	arrived    serial
	arrivedRTT time.Duration
	lossAt     time.Duration // when the oldest packet before that one will count as lost

	widenings  int // of the window for reordering
	widenedAt  time.Duration
	recoveries int // since then

	activeAt time.Duration // when data was last sent or acknowledged
	timeouts int           // in a row; the first is the tail loss probe's
	// silentThrough is the latest packet at a retransmission timeout. It is zero if there was
	// none, or if one of those packets has arrived since.
	silentThrough serial
	// probed is the transmission that a probe repeated, until it is known whether that was
	// needed. probedAfter is the packet before the probe.
	probed      transmission
	probedAfter serial
}

// noteDelivery takes a chunk that has newly been acknowledged.
func (s *sender) noteDelivery(t tsn, c *outChunk, now time.Duration) {
	switch {
	case c.sends > 1 && now-c.sentAt < s.rtt.lowest*3/4: // too soon to be the retransmission
		s.duplicated(t, now)
		return
	case c.state == toSend:
		s.duplicated(t, now)
	}
	if c.sends == 1 && c.serial <= s.silentThrough {
		s.silentThrough = 0
	}
	if c.serial > s.arrived && !c.outOfTurn {
		s.arrived, s.arrivedRTT = c.serial, now-c.sentAt
	}
}

// duplicated notes that it was needless to send chunk t again.
func (s *sender) duplicated(t tsn, now time.Duration) {
	if t == s.probed.tsn {
		s.probed = transmission{}
	}
	s.spurious(t, now)
}

// spurious takes back the loss of chunk t, and allows for more reordering from now on.
func (s *sender) spurious(t tsn, now time.Duration) {
	if s.congestion.retract(t) && now-s.widenedAt > s.rtt.smoothed {
		s.widenings, s.widenedAt, s.recoveries = min(s.widenings+1, reorderMemory), now, 0
	}
}

// reorderWindow is how much later than its successors a packet may be. It is never zero, as
// RFC 8985 allows before any reordering: a message that may be sent only once would be abandoned
// for nothing.
func (s *sender) reorderWindow() time.Duration {
	return max(min(time.Duration(1+s.widenings)*s.rtt.lowest/4, s.rtt.smoothed), granularity)
}

// inFlightAs returns the chunk of a transmission that is still in flight, or nil.
func (s *sender) inFlightAs(x transmission) *outChunk {
	if c := s.chunk(x.tsn); c != nil && c.state == inFlight && c.serial == x.serial {
		return c
	}
	return nil
}

func (s *sender) detectLosses(now time.Duration) {
	// A probe that repaired a loss hides it. It shows when no duplicate has been reported by the
	// time that a later packet arrives (RFC 8985 section 7.4).
	if s.probed.serial != 0 && s.arrived > s.probedAfter+1 {
		s.congested(s.probed, s.probed.serial)
		s.probed = transmission{}
	}
	s.lossAt = never
	wait := max(s.arrivedRTT, s.rtt.smoothed) + s.reorderWindow()
	for ; s.transmissions.len() > 0; s.transmissions.pop() {
		x := *s.transmissions.at(0)
		switch c := s.inFlightAs(x); {
		case c == nil:
		case x.serial >= s.arrived:
			return
		case now < c.sentAt+wait:
			s.lossAt = c.sentAt + wait
			return
		default:
			s.lose(x, now)
		}
	}
}

// lose queues a chunk that is in flight to be sent again, or abandons its message.
func (s *sender) lose(x transmission, now time.Duration) {
	c := s.chunk(x.tsn)
	if !c.beyondWindow {
		s.tally(c.message).Lost += len(c.data)
		s.congested(x, c.first)
	}
	if c.outOfTurn = false; c.exhausted(now) {
		s.abandon(x.tsn)
	} else {
		s.setState(x.tsn, toSend)
	}
}

// congested tells congestion control of a loss, of a chunk that was first sent in the given
// packet.
func (s *sender) congested(x transmission, first serial) {
	s.feedback.Lost = true
	if s.congestion.lose(x.tsn, first, s.latest) {
		s.exempt = 1 // the first retransmission goes at once: RFC 9260 section 7.2.4
		if s.recoveries++; s.recoveries > reorderMemory {
			s.widenings = 0
		}
	}
	if x.serial <= s.silentThrough {
		s.silentThrough, s.feedback.TimedOut = 0, true
		s.congestion.sample.Lost, s.congestion.sample.TimedOut = true, true
	}
}

// probeAt returns when silence calls for a probe.
func (s *sender) probeAt() time.Duration {
	switch {
	case s.chunks.len() == 0 && (s.backlog.len() == 0 || s.peerWindow > 0 || s.probesWindow):
		return never
	case s.timeouts == 0 && s.chunks.len() > 0:
		return s.activeAt + s.rtt.probeTimeout()
	default:
		return s.activeAt + s.rtt.timeout(max(s.timeouts-1, 0))
	}
}

// expire does what is due by now. It reports whether the peer has been silent for too long.
func (s *sender) expire(now time.Duration) (silent bool) {
	lossDue := now >= s.lossAt
	if lossDue {
		s.detectLosses(now)
	} else if silent = now >= s.probeAt(); silent {
		s.probe(now)
	}
	if s.congestion.sample.Lost {
		s.congestion.update(now, s.segment)
	}
	return silent
}

// probe arranges for a packet or two that the peer will answer.
func (s *sender) probe(now time.Duration) {
	s.activeAt, s.timeouts, s.exempt = now, s.timeouts+1, 1
	if s.chunks.len() == 0 { // the news that the window has opened may have been lost
		s.probesWindow = true
		return
	}
	timedOut := s.timeouts > 1 && s.peerWindow > 0
	if timedOut {
		s.silentThrough, s.doubtsPath = s.latest, true
	}
	if !s.hasData() {
		s.repeatNewest(now)
	}
	// A peer whose buffer is full takes only the chunk that it is waiting for.
	if c := s.chunks.at(0); s.timeouts > 1 && c.state == inFlight && !c.exhausted(now) {
		c.outOfTurn, s.exempt, s.probedAfter = true, 2, s.probedAfter+1
		s.setState(s.acked+1, toSend)
	}
}

// repeatNewest queues the newest chunk in flight. Whichever copy the peer then acknowledges,
// all the other chunks were sent before it.
func (s *sender) repeatNewest(now time.Duration) {
	var oldest transmission
	for i := s.transmissions.len() - 1; i >= 0; i-- {
		x := *s.transmissions.at(i)
		c := s.inFlightAs(x)
		if c == nil {
			continue
		}
		if oldest = x; !c.exhausted(now) {
			if c.outOfTurn = false; !c.beyondWindow {
				s.probed, s.probedAfter = x, s.latest
			}
			s.setState(x.tsn, toSend)
			return
		}
	}
	// No chunk may be sent again, so a FORWARD TSN is the probe.
	for i := 0; oldest.serial != 0 && i < s.transmissions.len(); i++ {
		if x := *s.transmissions.at(i); s.inFlightAs(x) != nil && (x == oldest || s.timeouts > 1) {
			s.lose(x, now)
		}
	}
}
