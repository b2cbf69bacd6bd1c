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

// A tap stands for a datapath. It makes samples of what happens at one end of
// a flow, and keeps the controller's answer.
type tap struct {
	flow        *Flow
	controller  ccc.Controller
	sends       bool
	poll, batch time.Duration
	clock       Clock

	news    ccc.Sample   // what is not in a sample yet
	waiting []ccc.Sample // for the next batch
	window  ccc.Bytes
	windows *series[ccc.Bytes] // nil if nobody will ask
}

func (t *tap) start(handshake time.Duration) {
	t.news.MinRTT = handshake
	t.consult(t.take())
	t.await()
}

func (t *tap) await() {
	if interval := max(t.poll, t.batch); interval > 0 {
		t.flow.net.schedule(t.flow.net.now+interval, t.wake)
	}
}

func (t *tap) wake() {
	if t.flow.ended() {
		return
	}
	if t.news != (ccc.Sample{}) {
		t.waiting = append(t.waiting, t.take())
	}
	for _, s := range t.waiting {
		t.consult(s)
	}
	if len(t.waiting) > 0 {
		t.flow.send()
	}
	t.waiting = t.waiting[:0]
	t.await()
}

// timed adds a round-trip time to the news.
func (t *tap) timed(rtt, smoothed time.Duration) {
	if t.poll == 0 {
		t.news.RTT = rtt
		return
	}
	t.news.RTT = smoothed
	if t.news.MinRTT == 0 || rtt < t.news.MinRTT {
		t.news.MinRTT = rtt
	}
}

// stamp adds the timestamps of a packet that the far end sent at the given
// time, if they are known, and returns the far end's.
func (t *tap) stamp(sent, echoed time.Duration) (peer time.Duration, ok bool) {
	start := t.flow.sender.Start
	if t.clock.Tick == 0 || t.flow.net.now-start < t.clock.KnownAfter {
		return 0, false
	}
	t.news.HasOneWay, t.news.PeerClock, t.news.Echoed = true, sent.Truncate(t.clock.Tick)+t.clock.Offset, echoed-start
	return t.news.PeerClock, true
}

// report follows each event that has added to the news.
func (t *tap) report() {
	switch {
	case t.batch > 0:
		t.waiting = append(t.waiting, t.take())
	case t.poll == 0:
		t.consult(t.take())
	}
}

func (t *tap) take() ccc.Sample {
	s := t.news
	t.news = ccc.Sample{}
	s.At, s.Segment = t.flow.net.now-t.flow.sender.Start, Segment
	if t.flow.sender.Role == Background {
		s.Load = t.flow.path.host.load(t.flow.net.now, t.flow.way, t.sends)
	}
	if t.sends {
		s.InFlight, s.Drained = ccc.Bytes(t.flow.inFlight.len)*Segment, t.flow.net.now < t.flow.nextWrite
	}
	return s
}

func (t *tap) consult(s ccc.Sample) {
	window := t.controller.Update(s)
	if window != t.window && t.windows != nil {
		t.windows.add(t.flow.net.now, window)
	}
	t.window = window
}
