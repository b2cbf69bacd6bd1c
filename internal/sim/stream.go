package sim

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	frameInterval = time.Second / 30
	pingInterval  = 20 * time.Millisecond
	pingSize      = 4
)

// A Stream is a source of datagrams without congestion control. Each datagram is
// acknowledged, which gives its RTT.
type Stream struct {
	path   *Path
	id     uint64
	is     Role
	rtts   series[time.Duration]
	losses series[struct{}]
}

// AddCall adds a video call from the given time on: 30 frames a second, each sent at once.
func (p *Path) AddCall(start time.Duration, rate Rate, role Role) *Stream {
	return p.addStream(start, frameInterval, ccc.Bytes(float64(rate)/8*frameInterval.Seconds()), role)
}

// AddPing adds the tiny datagrams by which the lab measures delay.
func (p *Path) AddPing() *Stream { return p.addStream(p.net.now, pingInterval, pingSize, Neighbour) }

func (p *Path) addStream(start, interval time.Duration, frame ccc.Bytes, role Role) *Stream {
	s := &Stream{path: p, id: p.newID(), is: role}
	var send func()
	send = func() {
		for left := frame; left > 0; left -= Segment {
			p.offer(forward, packet{from: s, payload: min(left, Segment), sent: p.net.now})
		}
		p.net.schedule(p.net.now+interval, send)
	}
	p.net.schedule(start, send)
	return s
}

// RTT is a percentile, from 0 to 100, of the round trips that ended between two times.
func (s *Stream) RTT(from, to time.Duration, percentile float64) time.Duration {
	s.path.net.mustHaveRun(to)
	return percentileOf(&s.rtts, from, to, percentile)
}

// Losses is the number of datagrams that were dropped between two times.
func (s *Stream) Losses(from, to time.Duration) int {
	s.path.net.mustHaveRun(to)
	return s.losses.count(to) - s.losses.count(from)
}

func (s *Stream) queue() uint64    { return s.id }
func (s *Stream) role() Role       { return s.is }
func (s *Stream) reached(packet)   {}
func (s *Stream) acked(pkt packet) { s.rtts.add(s.path.net.now, s.path.net.now-pkt.sent) }

func (s *Stream) dropped(pkt packet) {
	if !pkt.ack {
		s.losses.add(s.path.net.now, struct{}{})
	}
}
