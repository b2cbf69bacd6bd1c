package overudp

import "time"

// An arrival sums up the chunks that one acknowledgement newly covers.
type arrival struct {
	bytes          int
	oldest, newest serial
	// Of the newest packet.
	sentAt          time.Duration
	sackNow, resent bool
}

// plausible reports whether the peer can have sent k, and has not acknowledged more since.
func (s *sender) plausible(k sack) bool {
	return uint32(k.through-s.acked) <= uint32(s.chunks.len()) && !k.highest().after(s.highest())
}

// acknowledge takes a plausible SACK. If timely, the peer sent it on the arrival of data, or
// by its timer for delayed SACKs.
func (s *sender) acknowledge(k sack, timely bool, now time.Duration) {
	s.congestion.sample.InFlight = int64(s.bytes[inFlight])
	var a arrival
	for t := s.acked + 1; !t.after(k.through); t++ {
		// A FORWARD TSN may have caused this SACK.
		timely = timely && s.chunk(t).state != abandoned
		s.deliver(t, &a, now)
	}
	advanced, reneged := k.through != s.acked, s.reported.has(k.through+1)
	if s.forget(k.through); reneged {
		s.renege()
	} else if advanced {
		s.reported.fill(k.through)
	}
	for _, span := range k.spans {
		s.deliverSpan(span, &a, now)
	}
	for _, t := range k.duplicates {
		s.duplicated(t, now)
	}
	s.setPeerWindow(int(min(k.window, 1<<30)))

	// A peer delays the SACK only for a single packet that came in order and did not ask for one.
	if timely && a.bytes > 0 && !a.resent && len(k.duplicates) == 0 && (a.sackNow || a.oldest != a.newest || len(k.spans) > 0) {
		rtt := max(now-a.sentAt, time.Microsecond)
		s.rtt.add(rtt, now)
		s.congestion.sample.RTT, s.feedback.RTT = rtt, rtt
	}
	s.congestion.sample.Delivered = int64(a.bytes)
	s.detectLosses(now)
	if advanced || a.bytes > 0 {
		if s.activeAt = now; s.peerWindow > 0 {
			s.timeouts = 0
		}
	}
	s.congestion.update(now, s.segment)
}

// deliverSpan takes a gap report. Its cost does not grow with what earlier SACKs have reported.
func (s *sender) deliverSpan(span span, a *arrival, now time.Duration) {
	for t := span.first; !t.after(span.last); t++ {
		if i, found := s.reported.search(t); found {
			t = s.reported.spans[i].last
		} else if t != s.acked+1 { // which only the cumulative acknowledgement can cover
			s.reported.add(t)
			if s.chunk(t).state == abandoned {
				s.spurious(t, now)
			}
			s.deliver(t, a, now)
		}
	}
}

// deliver notes that the peer has chunk t.
func (s *sender) deliver(t tsn, a *arrival, now time.Duration) {
	c := s.chunk(t)
	if c.state == delivered || c.state == abandoned {
		return
	}
	if !c.counted {
		c.counted = true
		s.tally(c.message).Acked += len(c.data)
	}
	if a.bytes == 0 || c.serial < a.oldest {
		a.oldest = c.serial
	}
	if c.serial > a.newest {
		a.newest, a.sentAt, a.sackNow, a.resent = c.serial, c.sentAt, false, false
	}
	if a.bytes += c.size(); c.serial == a.newest {
		a.sackNow, a.resent = a.sackNow || c.sackNow, a.resent || c.sends > 1
	}
	s.noteDelivery(t, c, now)
	s.setState(t, delivered)
}

// renege forgets the gap reports, because the peer has discarded a chunk that it had reported
// (RFC 9260 section 6.2.1). What it still has, it reports again.
func (s *sender) renege() {
	for t := s.acked + 1; s.chunk(t) != nil; t++ {
		if s.chunk(t).state == delivered {
			s.setState(t, toSend)
		}
	}
	s.reported = tsnSet{through: s.acked}
}

func (s *sender) setPeerWindow(window int) {
	// A peer may drop the chunk that probed its window. That goes again as soon as there is room.
	if c := s.chunk(s.acked + 1); c != nil && c.beyondWindow && c.state == inFlight && s.peerWindow < len(c.data) && len(c.data) <= window {
		s.setState(s.acked+1, toSend)
	}
	if s.peerWindow == 0 && window > 0 {
		s.timeouts = 0
	}
	s.peerWindow = window
}
