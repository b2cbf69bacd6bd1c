package sim

import (
	"math/rand/v2"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem/bottleneck"
)

// A direction is one of the two ways along a path.
type direction int

const (
	forward direction = iota
	reverse
)

func (d direction) opposite() direction { return 1 - d }

// A source sends packets, and is told what happens to them.
type source interface {
	queue() uint64 // identifies its queue under fair queueing
	role() Role
	dropped(packet)
	reached(packet)
	acked(packet)
}

// A packet is one transmission of one segment, or the acknowledgement of it.
type packet struct {
	from    source // nil for background traffic
	ack     bool
	marked  bool
	number  int // counts transmissions, so a resent segment has a new one
	segment int
	payload ccc.Bytes
	sent    time.Duration
	echoed  time.Duration // when the receiver sent the last ACK to have arrived by then
	arrived time.Duration
}

func (p packet) size() ccc.Bytes {
	if p.ack {
		return headers / 2 // a real receiver acknowledges every other segment
	}
	return p.payload + headers
}

// A Path is a bottleneck and the flows that share it.
type Path struct {
	net     *Network
	rand    *rand.Rand
	link    Link
	halves  [2]halfPath
	host    host
	sources uint64

	waits series[time.Duration]
}

// A halfPath is one direction of a path.
type halfPath struct {
	path      *Path
	direction direction
	link      *bottleneck.Link[packet]
	onTurn    func() // made once, since method values allocate
	turnDue   bool   // onTurn is scheduled

	crossing    fifo[packet]
	arrivals    *eventStream
	lastArrival time.Duration
}

// AddPath adds a path that is independent of all others.
func (n *Network) AddPath(link Link) *Path {
	link.mustBeValid()
	seed := n.seeds.Uint64()
	p := &Path{net: n, rand: newRand(seed), link: link}
	for d := range p.halves {
		w := &p.halves[d]
		w.path, w.direction, w.onTurn, w.arrivals = p, direction(d), w.turn, newEventStream(&n.eventQueue, w.arrive)
		w.link = bottleneck.New(link.bottleneck(w.direction), seed+1+uint64(d), w.carry, func(p bottleneck.Packet[packet]) { p.Data.drop() })
	}
	p.waits.resolution = n.Resolution
	return p
}

// Change replaces the link at the given time. Packets already in the queue
// stay there, and leave at the new rate.
func (p *Path) Change(at time.Duration, link Link) {
	link.mustBeValid()
	p.net.schedule(at, func() {
		for d := range p.halves {
			p.halves[d].link.Change(at, link.bottleneck(direction(d)))
		}
		p.link = link
	})
}

// AddBackground adds full packets that arrive at random (a Poisson process) and
// heed no congestion. The mean rate includes their headers.
func (p *Path) AddBackground(mean Rate) {
	if mean <= 0 {
		panic("sim: impossible background traffic of " + mean.String())
	}
	random, gap := newRand(p.net.seeds.Uint64()), float64(mean.timeFor(Segment+headers))
	var arrive func()
	await := func() { p.net.schedule(p.net.now+time.Duration(random.ExpFloat64()*gap), arrive) }
	arrive = func() {
		p.offer(forward, packet{payload: Segment, sent: p.net.now})
		await()
	}
	await()
}

func (p *Path) newID() uint64 {
	p.sources++
	return p.sources
}

// ping is the round trip that a tiny packet would see now, on average.
func (p *Path) ping() time.Duration {
	rtt := p.link.RTT + p.link.ReverseQueue + 2*p.link.Bursts + p.link.Rate.timeFor(headers)
	if p.link.Queue == bottleneck.FQCoDel {
		return rtt
	}
	if p.link.ReverseRate > 0 {
		rtt += p.link.ReverseRate.timeFor(ccc.Bytes(p.halves[reverse].link.Backlog()))
	}
	return rtt + p.link.Rate.timeFor(ccc.Bytes(p.halves[forward].link.Backlog()))
}

func (p packet) drop() {
	if p.from != nil {
		p.from.dropped(p)
	}
}

// offer queues a packet, or drops it.
func (p *Path) offer(d direction, pkt packet) {
	p.host.count(p.net.now, d, true, pkt)
	if !pkt.ack && p.link.Loss > 0 && p.rand.Float64() < p.link.Loss {
		pkt.drop()
		return
	}
	w, queued := &p.halves[d], bottleneck.Packet[packet]{Data: pkt, Size: int(pkt.size())}
	if pkt.from != nil {
		_, isFlow := pkt.from.(*Flow)
		queued.Flow, queued.Markable = pkt.from.queue(), isFlow && !pkt.ack
	}
	w.link.Offer(p.net.now, queued)
	w.awaitTurn()
}

func (w *halfPath) awaitTurn() {
	if at, waiting := w.link.Next(); waiting && !w.turnDue {
		w.turnDue = true
		w.path.net.schedule(at, w.onTurn)
	}
}

func (w *halfPath) turn() {
	w.turnDue = false
	w.link.Advance(w.path.net.now)
	w.awaitTurn()
}

// carry takes a packet from the bottleneck to the far end.
func (w *halfPath) carry(queued bottleneck.Packet[packet], crossed time.Duration) {
	p, pkt := w.path, queued.Data
	if w.direction == forward && !pkt.ack {
		p.waits.add(p.net.now, queued.Waited)
	}
	if pkt.from == nil {
		return
	}
	arrival := crossed + p.link.RTT/2
	if w.direction == reverse {
		arrival += p.link.ReverseQueue
	} else if p.link.Jitter > 0 {
		arrival += time.Duration(p.rand.Int64N(int64(p.link.Jitter)))
	}
	pkt.marked = queued.Marked
	w.lastArrival = max(w.lastArrival, arrival) // a packet never overtakes
	w.crossing.push(pkt)
	w.arrivals.schedule(w.lastArrival)
}

func (w *halfPath) arrive() {
	p, pkt := w.path, w.crossing.pop()
	if pkt.ack {
		pkt.from.acked(pkt)
		return
	}
	pkt.arrived = p.net.now
	p.host.count(p.net.now, w.direction, false, pkt)
	pkt.from.reached(pkt)
	pkt.ack = true
	p.offer(w.direction.opposite(), pkt)
}
