package netem

import (
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/neat-go/neat/internal/netem/bottleneck"
)

// reorderDistance is far enough for TCP to take a reordering for a loss.
const reorderDistance = 3

// A delivery is a frame that has passed the bottleneck.
type delivery struct {
	frame []byte
	due   time.Time
}

// A queuedFrame is a frame at the bottleneck.
type queuedFrame struct {
	frame  []byte
	jitter float64 // as a fraction of the link's
}

// A lane is one direction of a link: random loss, the bottleneck, and then the
// delay. It works from arrival times alone, so its schedule does not depend on
// when it is asked.
type lane struct {
	link   Link
	epoch  time.Time // the bottleneck's time zero
	random *rand.Rand
	queue  *bottleneck.Link[queuedFrame]

	inFlight []delivery // in order of due time
	stats    Stats
	spare    [][]byte // frames are reused, since a garbage collection would delay packets
}

// newLane returns a lane of the zero Link. Each stream of a seed is an independent
// random sequence.
func newLane(epoch time.Time, seed, stream uint64) *lane {
	//nolint:gosec // Runs must repeat.
	l := &lane{epoch: epoch, random: rand.New(rand.NewPCG(seed, stream))}
	l.queue = bottleneck.New(bottleneck.Config{}, rand.NewPCG(seed, ^stream).Uint64(), l.propagate, func(p bottleneck.Packet[queuedFrame]) {
		l.stats.Overflowed++
		l.recycle(p.Data.frame)
	})
	return l
}

// change applies a link, and the bottleneck of this direction of it.
func (l *lane) change(now time.Time, link Link, config bottleneck.Config) {
	l.queue.Change(now.Sub(l.epoch), config)
	l.link = link
}

// admit takes a copy of a frame that a host has sent.
func (l *lane) admit(frame []byte, at time.Time) {
	// Always draw both numbers, so that the nth packet's fate depends only on the seed,
	// and not on what happened to earlier packets.
	draw, jitter := Probability(l.random.Float64()), l.random.Float64()
	if draw < l.link.Loss {
		l.stats.Lost++
		return
	}
	p := bottleneck.Packet[queuedFrame]{Data: queuedFrame{l.clone(frame), jitter}, Size: len(frame) - ethernetHeader}
	if l.link.Queue != bottleneck.DropTail {
		header := decode(frame[ethernetHeader:])
		p.Flow = maphash.Comparable(flowSeed, flowKey{header.Src, header.Dst, header.Protocol})
		p.Markable = header.ECN != 0
	}
	l.queue.Offer(at.Sub(l.epoch), p)
}

type flowKey struct {
	src, dst netip.AddrPort
	protocol Protocol
}

// flowSeed may differ between runs, since only the equality of hashes matters.
var flowSeed = maphash.MakeSeed()

// advance lets the packets go whose turn at the bottleneck has come.
func (l *lane) advance(now time.Time) { l.queue.Advance(now.Sub(l.epoch)) }

// propagate schedules a packet that leaves the bottleneck.
func (l *lane) propagate(p bottleneck.Packet[queuedFrame], crossed time.Duration) {
	frame := p.Data.frame
	if p.Marked {
		l.stats.Marked++
		markCongestion(frame[ethernetHeader:])
	}
	due := l.epoch.Add(crossed + l.link.RTT/2 + time.Duration(p.Data.jitter*float64(l.link.Jitter)))
	if n := len(l.inFlight); n > 0 && due.Before(l.inFlight[n-1].due) {
		due = l.inFlight[n-1].due
	}
	l.inFlight = append(l.inFlight, delivery{frame, due})
	if l.happens(l.link.Duplicate) {
		l.inFlight = append(l.inFlight, delivery{l.clone(frame), due})
	}
	if l.happens(l.link.Reorder) {
		last := len(l.inFlight) - 1
		own, ahead := &l.inFlight[last], &l.inFlight[max(last-reorderDistance, 0)]
		own.frame, ahead.frame = ahead.frame, own.frame
	}
}

// next returns a time before which none of the lane's packets is due, if it has any.
func (l *lane) next() (at time.Time, ok bool) {
	if len(l.inFlight) > 0 {
		return l.inFlight[0].due, true
	}
	turn, waiting := l.queue.Next()
	return l.epoch.Add(turn + earliness), waiting
}

// happens reports whether a random event occurs. It draws no number for a probability
// of zero, so that an unused setting does not shift the other draws.
func (l *lane) happens(chance Probability) bool {
	return chance > 0 && Probability(l.random.Float64()) < chance
}

// empty loses the packets accepted so far.
func (l *lane) empty() {
	l.stats.Blocked += len(l.inFlight) + l.queue.Clear()
	l.inFlight = nil
}

func (l *lane) clone(frame []byte) []byte {
	last := len(l.spare) - 1
	if last < 0 {
		return append(make([]byte, 0, ethernetHeader+mtu), frame...)
	}
	room := l.spare[last]
	l.spare = l.spare[:last]
	return append(room[:0], frame...)
}

func (l *lane) recycle(frame []byte) { l.spare = append(l.spare, frame) }
