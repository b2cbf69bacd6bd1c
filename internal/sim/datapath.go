package sim

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

// A Clock is that of the TCP timestamps at the far end from a controller. The
// zero value is a peer without timestamps.
type Clock struct {
	// Tick is its resolution, usually 1 or 4 ms.
	Tick time.Duration
	// Offset is how far it is ahead of the simulation's.
	Offset time.Duration
	// KnownAfter is how long a flow needs to learn its rate. Samples have no
	// one-way delay until then.
	KnownAfter time.Duration
}

// A datapath imitates a real one. It makes samples of what happens at one end of a
// flow, and keeps the window that the controller returns.
type datapath struct {
	flow        *Flow
	controller  ccc.Controller
	sends       bool
	poll, batch time.Duration
	clock       Clock

	pending ccc.Sample   // the events that are not in a sample yet
	waiting []ccc.Sample // for the next batch
	window  ccc.Bytes
	windows *series[ccc.Bytes] // nil if nobody will ask
}

func (t *datapath) start(handshake time.Duration) {
	t.pending.MinRTT = handshake
	t.update(t.take())
	t.await()
}

func (t *datapath) await() {
	if interval := max(t.poll, t.batch); interval > 0 {
		t.flow.net.schedule(t.flow.net.now+interval, t.wake)
	}
}

func (t *datapath) wake() {
	if t.flow.ended() {
		return
	}
	if t.pending != (ccc.Sample{}) {
		t.waiting = append(t.waiting, t.take())
	}
	for _, s := range t.waiting {
		t.update(s)
	}
	if len(t.waiting) > 0 {
		t.flow.send()
	}
	t.waiting = t.waiting[:0]
	t.await()
}

// timed adds a round-trip time to the pending sample.
func (t *datapath) timed(rtt, smoothed time.Duration) {
	if t.poll == 0 {
		t.pending.RTT = rtt
		return
	}
	t.pending.RTT = smoothed
	if t.pending.MinRTT == 0 || rtt < t.pending.MinRTT {
		t.pending.MinRTT = rtt
	}
}

// stamp adds to the pending sample the timestamps of a packet that the far end sent at
// the given time, if they are known. It returns the far end's timestamp.
func (t *datapath) stamp(sent, echoed time.Duration) (peer time.Duration, ok bool) {
	start := t.flow.sender.Start
	if t.clock.Tick == 0 || t.flow.net.now-start < t.clock.KnownAfter {
		return 0, false
	}
	t.pending.HasOneWay, t.pending.PeerClock, t.pending.Echoed = true, sent.Truncate(t.clock.Tick)+t.clock.Offset, echoed-start
	return t.pending.PeerClock, true
}

// report is called after each event that has changed the pending sample. It passes the
// sample on, unless the datapath polls.
func (t *datapath) report() {
	switch {
	case t.batch > 0:
		t.waiting = append(t.waiting, t.take())
	case t.poll == 0:
		t.update(t.take())
	}
}

func (t *datapath) take() ccc.Sample {
	s := t.pending
	t.pending = ccc.Sample{}
	s.At, s.Segment = t.flow.net.now-t.flow.sender.Start, Segment
	if t.flow.sender.Role == Background {
		s.Load = t.flow.path.host.load(t.flow.net.now, t.flow.direction, t.sends)
	}
	if t.sends {
		s.InFlight, s.Drained = ccc.Bytes(t.flow.inFlight.len)*Segment, t.flow.net.now < t.flow.nextWrite
	}
	return s
}

func (t *datapath) update(s ccc.Sample) {
	window := t.controller.Update(s)
	if window != t.window && t.windows != nil {
		t.windows.add(t.flow.net.now, window)
	}
	t.window = window
}
