package sim

import (
	"math/rand/v2"
	"time"

	"github.com/neat-go/neat/ccc"
)

// A packet is one transmission of one segment.
type packet struct {
	flow    *Flow // nil for background traffic
	number  int   // counts transmissions, so a resent segment has a new one
	segment int
	payload ccc.Bytes
	sent    time.Duration
	echoed  time.Duration // when the receiver sent the last ACK to have arrived by then
	arrived time.Duration
}

func (p packet) size() ccc.Bytes { return p.payload + headers }

func (p packet) drop() {
	if p.flow != nil {
		p.flow.losses++
	}
}

// A Path is a bottleneck and the flows that share it.
type Path struct {
	net  *Network
	rand *rand.Rand
	link Link

	queue     fifo[packet] // the first is being transmitted
	backlog   ccc.Bytes    // the size of all but the first
	returning fifo[packet] // transmitted, and not yet acknowledged

	lastArrival, lastAck time.Duration

	onDeparture func() // made once, since method values allocate
	acks        *lane

	waits series[time.Duration]
}

// AddPath adds a path that is independent of all others.
func (n *Network) AddPath(link Link) *Path {
	link.mustBeValid()
	p := &Path{net: n, rand: newRand(n.seeds.Uint64()), link: link}
	p.onDeparture, p.acks = p.depart, newLane(&n.agenda, p.acknowledge)
	p.waits.resolution = n.Resolution
	return p
}

// Change replaces the link at the given time. Packets already in the queue
// stay there, and leave at the new rate.
func (p *Path) Change(at time.Duration, link Link) {
	link.mustBeValid()
	p.net.schedule(at, func() { p.link = link })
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
		p.offer(packet{payload: Segment, sent: p.net.now})
		await()
	}
	await()
}

// ping is the round trip that a tiny packet would see now.
func (p *Path) ping() time.Duration {
	return p.link.RTT + p.link.ReverseQueue + p.link.Rate.timeFor(p.backlog+headers)
}

// offer queues a packet, or drops it.
func (p *Path) offer(pkt packet) {
	switch {
	case p.link.Loss > 0 && p.rand.Float64() < p.link.Loss:
		pkt.drop()
	case p.queue.len == 0:
		p.queue.push(pkt)
		p.transmit()
	case p.link.Rate.timeFor(p.backlog+pkt.size()) > p.link.Buffer:
		pkt.drop()
	default:
		p.queue.push(pkt)
		p.backlog += pkt.size()
	}
}

// transmit starts to put the first packet on the wire.
func (p *Path) transmit() {
	now, pkt := p.net.now, p.queue.first()
	p.waits.add(now, now-pkt.sent)
	p.net.schedule(now+p.link.Rate.timeFor(pkt.size()), p.onDeparture)
}

func (p *Path) depart() {
	if pkt := p.queue.pop(); pkt.flow != nil {
		p.carry(pkt)
	}
	if p.queue.len > 0 {
		p.backlog -= p.queue.first().size()
		p.transmit()
	}
}

// carry takes a packet from the bottleneck to its receiver, and the
// acknowledgement back.
func (p *Path) carry(pkt packet) {
	ack := p.net.now + p.link.RTT
	if p.link.Jitter > 0 {
		ack += time.Duration(p.rand.Int64N(int64(p.link.Jitter)))
	}
	// A packet never overtakes.
	p.lastArrival, p.lastAck = max(p.lastArrival, ack-p.link.RTT/2), max(p.lastAck, ack+p.link.ReverseQueue)
	pkt.arrived = p.lastArrival
	if r := pkt.flow.receiver; r != nil {
		r.expect(pkt)
	}
	p.returning.push(pkt)
	p.acks.schedule(p.lastAck)
}

func (p *Path) acknowledge() {
	pkt := p.returning.pop()
	pkt.flow.acknowledged(pkt)
}
