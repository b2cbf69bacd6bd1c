package sim

import (
	"fmt"
	"time"

	"github.com/neat-go/neat/ccc"
)

// A Sender describes a flow. Only Controller is required.
type Sender struct {
	// Controller sets the window. One segment may always be in flight,
	// however small the window is (but see SubSegment). The first sample has the handshake's round
	// trip as its MinRTT. A timeout is a sample with Lost and TimedOut.
	Controller ccc.Controller
	// Start is when the flow begins, and the zero of its samples' times.
	Start time.Duration
	// Stop is when it sends no more, finished or not. Zero means never.
	Stop time.Duration
	// Size is how much there is to send. Zero means no end.
	Size ccc.Bytes
	// Limit is the fastest that the application writes. Zero means no limit.
	Limit Rate
	// Poll gathers acknowledgements into one sample per interval, like a datapath that
	// reads TCP_INFO. RTT is then smoothed, MinRTT is the lowest of the interval, and an
	// interval without events has no sample. Zero gives a sample for each acknowledgement.
	Poll time.Duration
	// Batch hands over the samples of single acknowledgements only once per
	// interval, like a datapath that reads them from the kernel.
	Batch time.Duration
	// Clock is the timestamp clock of the far end, which gives samples their one-way delay.
	Clock Clock
	// SubSegment makes a window of 1/n segments send one in n round trips.
	SubSegment bool
	// Receiver, if set, runs at the other end and limits Controller through the
	// receive window. It gets a sample for each arriving segment, with the RTT
	// that timestamps show, and Lost for a retransmission. Poll, Batch, Clock
	// and [Flow.Window] then concern it, and not Controller.
	Receiver ccc.Controller
	// Paced spreads a window over four fifths of a round trip, like the ebpf datapath.
	Paced bool
	// Reverse sends the data on the way back.
	Reverse bool
	// Role says how the flow relates to the host that runs the background flows.
	Role Role
}

// A Flow is a reliable transfer over one path.
type Flow struct {
	sender Sender
	net    *Network
	path   *Path

	id        uint64
	direction direction // of the data

	datapath *datapath
	receiver *receiver     // nil if it sets no limit
	rwnd     ccc.Bytes     // the latest receive window to have arrived
	echo     time.Duration // when that window was sent

	lastSent      time.Duration
	sendScheduled bool // an event is scheduled for when the next packet may go

	written   ccc.Bytes
	nextWrite time.Duration // when Limit allows another segment
	writeDue  bool          // an event is scheduled for nextWrite

	packets  int
	inFlight fifo[packet]
	resend   fifo[packet]
	arrived  fifo[packet] // and not yet acknowledged
	received []bool       // by segment
	timer    retransmitTimer

	delivered  ccc.Bytes
	deliveries series[ccc.Bytes] // running total
	windows    series[ccc.Bytes]
	losses     int
}

// AddFlow adds a flow to the path.
func (p *Path) AddFlow(s Sender) *Flow {
	if s.Controller == nil || s.Size < 0 || s.Limit < 0 || s.Poll < 0 || s.Batch < 0 || s.Poll > 0 && s.Batch > 0 ||
		s.Clock.Tick < 0 || s.Stop != 0 && s.Stop <= s.Start || s.Reverse && p.link.ReverseRate == 0 {
		panic(fmt.Sprintf("sim: impossible sender %+v", s))
	}
	f := &Flow{sender: s, net: p.net, path: p, id: p.newID()}
	if s.Reverse {
		f.direction = reverse
	}
	f.deliveries.resolution, f.windows.resolution = p.net.Resolution, p.net.Resolution
	f.datapath = &datapath{flow: f, controller: s.Controller, sends: true}
	observed := f.datapath
	if s.Receiver != nil {
		f.receiver = newReceiver(f)
		observed = f.receiver.datapath
	}
	observed.poll, observed.batch, observed.clock, observed.windows = s.Poll, s.Batch, s.Clock, &f.windows
	p.net.schedule(s.Start, f.start)
	return f
}

func (f *Flow) start() {
	handshake := f.path.ping()
	f.timer.measure(handshake)
	f.echo = f.net.now - f.path.link.RTT/2 - f.path.link.ReverseQueue
	if f.receiver != nil {
		f.receiver.datapath.start(handshake)
		f.rwnd = f.receiver.datapath.window
	}
	f.datapath.start(handshake)
	f.send()
}

func (f *Flow) complete() bool { return f.sender.Size > 0 && f.delivered == f.sender.Size }

func (f *Flow) ended() bool {
	return f.complete() || f.sender.Stop > 0 && f.net.now >= f.sender.Stop
}

// react updates the controller and sends, after an acknowledgement or a timeout.
func (f *Flow) react() {
	f.datapath.report()
	f.send()
}

// send transmits all that the window and the application allow.
func (f *Flow) send() {
	for !f.ended() && f.inFlight.len < f.allowance() && !f.mustWait() {
		pkt, ok := f.nextLost()
		if !ok {
			if pkt, ok = f.nextNew(); !ok {
				return
			}
		}
		f.packets++
		pkt.number, pkt.sent, pkt.echoed, f.lastSent = f.packets, f.net.now, f.echo, f.net.now
		if f.inFlight.len == 0 {
			f.restartTimer()
		}
		f.inFlight.push(pkt)
		f.path.offer(f.direction, pkt)
	}
}

// allowance is the number of packets that may be in flight.
func (f *Flow) allowance() int {
	if f.timer.backoffs > 0 {
		return 1 // only probe a path that has gone silent
	}
	window := f.datapath.window
	if f.receiver != nil {
		window = min(window, f.rwnd)
	}
	return max(1, int(window/Segment))
}

// A pacer is a controller that sets the rate of sending too.
type pacer interface{ pacingRate() Rate }

// longestGap matches the datapaths, which send a pair of segments at least every 2 s.
const longestGap = time.Second

// gap is the least time between two packets.
func (f *Flow) gap() time.Duration {
	perSegment := f.timer.srtt * time.Duration(Segment) / time.Duration(max(f.datapath.window, 1))
	switch p, paces := f.sender.Controller.(pacer); {
	case f.packets == 0:
		return 0
	case paces:
		return p.pacingRate().timeFor(Segment)
	case f.sender.SubSegment && f.datapath.window < Segment:
		return min(perSegment, longestGap)
	case f.sender.Paced:
		return time.Duration(int64(perSegment) * 4 / 5 * int64(min(f.timer.latest, f.timer.srtt)) / int64(max(f.timer.srtt, 1)))
	default:
		return 0
	}
}

// mustWait reports whether it is too early for the next packet. If so, it schedules a send.
func (f *Flow) mustWait() bool {
	until := f.lastSent + f.gap()
	if until > f.net.now && !f.sendScheduled {
		f.sendScheduled = true
		f.net.schedule(until, func() {
			f.sendScheduled = false
			f.send()
		})
	}
	return until > f.net.now
}

// nextNew takes a segment from the application, if it has one ready.
func (f *Flow) nextNew() (packet, bool) {
	payload := Segment
	if f.sender.Size > 0 {
		payload = min(payload, f.sender.Size-f.written)
	}
	if payload == 0 {
		return packet{}, false
	}
	if f.net.now < f.nextWrite {
		f.awaitApplication()
		return packet{}, false
	}
	if f.sender.Limit > 0 {
		f.nextWrite = f.net.now + f.sender.Limit.timeFor(payload)
	}
	f.written += payload
	f.received = append(f.received, false)
	return packet{from: f, segment: len(f.received) - 1, payload: payload}, true
}

func (f *Flow) awaitApplication() {
	if f.writeDue {
		return
	}
	f.writeDue = true
	f.net.schedule(f.nextWrite, func() {
		f.writeDue = false
		f.send()
	})
}

func (f *Flow) queue() uint64 { return f.id }
func (f *Flow) role() Role    { return f.sender.Role }

func (f *Flow) dropped(pkt packet) {
	if !pkt.ack {
		f.losses++
	}
}

func (f *Flow) reached(pkt packet) {
	if f.arrived.push(pkt); f.receiver != nil {
		f.receiver.arrive(pkt)
	}
}

func (f *Flow) acked(last packet) {
	for f.arrived.len > 0 && f.arrived.first().number <= last.number {
		f.acknowledged(f.arrived.pop())
	}
}
