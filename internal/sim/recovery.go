package sim

import "time"

// The bounds that Linux puts on the retransmission timeout.
const (
	minRTO = 200 * time.Millisecond
	maxRTO = 120 * time.Second
)

// A retransmitTimer is the timer of RFC 6298.
type retransmitTimer struct {
	srtt, rttvar time.Duration
	latest       time.Duration
	backoffs     int // timeouts since the last acknowledgement

	// The deadline moves with every acknowledgement. To avoid an event for each move there
	// is a single alarm, which is set again if it fires before the deadline.
	deadline time.Duration
	alarm    time.Duration // zero if none is set
}

func (t *retransmitTimer) measure(rtt time.Duration) {
	t.backoffs, t.latest = 0, rtt
	if t.srtt == 0 {
		t.srtt, t.rttvar = rtt, rtt/2
		return
	}
	t.rttvar += ((t.srtt - rtt).Abs() - t.rttvar) / 4
	t.srtt += (rtt - t.srtt) / 8
}

func (t *retransmitTimer) rto() time.Duration {
	rto := t.srtt + max(4*t.rttvar, minRTO)
	for i := 0; i < t.backoffs && rto < maxRTO; i++ {
		rto *= 2
	}
	return min(rto, maxRTO)
}

func (f *Flow) restartTimer() {
	f.timer.deadline = f.net.now + f.timer.rto()
	if f.timer.alarm == 0 || f.timer.deadline < f.timer.alarm {
		f.setAlarm()
	}
}

func (f *Flow) setAlarm() {
	f.timer.alarm = f.timer.deadline
	f.net.schedule(f.timer.alarm, f.onAlarm)
}

func (f *Flow) onAlarm() {
	if f.net.now != f.timer.alarm {
		return // superseded by an earlier alarm
	}
	f.timer.alarm = 0
	if f.ended() || f.inFlight.len == 0 {
		return
	}
	if f.net.now < f.timer.deadline {
		f.setAlarm()
		return
	}
	f.timer.backoffs++
	f.datapath.pending.TimedOut = true
	f.loseBefore(f.packets + 1)
	f.react()
}

func (f *Flow) acknowledged(pkt packet) {
	// Paths keep order, so whatever was sent earlier and is still out is lost.
	f.loseBefore(pkt.number)
	if f.inFlight.len > 0 && f.inFlight.first().number == pkt.number {
		f.inFlight.pop()
	}
	// After a premature timeout a segment can arrive twice.
	if !f.received[pkt.segment] {
		f.received[pkt.segment] = true
		f.datapath.pending.Delivered += pkt.payload
		f.delivered += pkt.payload
		f.deliveries.add(f.net.now, f.delivered)
	}
	if pkt.marked {
		f.datapath.pending.Marked, f.datapath.pending.Lost = true, true
	}
	f.timer.measure(f.net.now - pkt.sent)
	f.datapath.timed(f.net.now-pkt.sent, f.timer.srtt)
	if peer, ok := f.datapath.stamp(pkt.arrived, pkt.sent); ok {
		f.datapath.pending.OneWay = peer - f.datapath.pending.Echoed
	}
	f.echo = pkt.arrived
	if f.receiver != nil {
		f.rwnd = f.receiver.offers.pop()
	}
	f.restartTimer()
	f.react()
}

// loseBefore gives up on the packets in flight that have a lower number.
func (f *Flow) loseBefore(number int) {
	for f.inFlight.len > 0 && f.inFlight.first().number < number {
		f.resend.push(f.inFlight.pop())
		f.datapath.pending.Lost = true
	}
}

// nextLost takes a segment that has to be sent again, if there is one.
func (f *Flow) nextLost() (packet, bool) {
	for f.resend.len > 0 {
		if pkt := f.resend.pop(); !f.received[pkt.segment] {
			return pkt, true
		}
	}
	return packet{}, false
}
