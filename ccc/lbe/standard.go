package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// standardTCP is what the published algorithms take over from RFC 5681: a
// window in segments, slow start, additive increase, round trips, and one
// reaction to the losses of each.
type standardTCP struct {
	cwnd, ssthresh float64 // segments
	// floor is two segments unless an algorithm lowers it: a lone segment waits
	// for a delayed ACK, and that looks like a queue.
	floor float64

	segment float64 // bytes
	rtt     time.Duration
	usage   usage
	idle    idleDetector

	roundStart, sampledAt, recoveredAt time.Duration
}

func newStandardTCP(cwnd float64) standardTCP {
	return standardTCP{cwnd: cwnd, ssthresh: math.Inf(1), floor: tcpconst.MinWindow, rtt: tcpconst.AssumedRTT}
}

// observe returns the number of segments that s acknowledges, and whether s ends a round trip.
// It clears an RTT in s that only measures an idle time.
func (w *standardTCP) observe(s *ccc.Sample) (acked float64, roundEnded bool) {
	segment := float64(s.Segment)
	if w.segment == 0 && s.MinRTT > 0 {
		w.rtt = s.MinRTT
	}
	if w.segment != 0 && w.segment != segment { // keep the same bytes
		w.cwnd, w.ssthresh = max(w.cwnd*w.segment/segment, w.floor), w.ssthresh*w.segment/segment
	}
	w.segment = segment

	w.sampledAt = s.At
	w.idle.filter(s, w.rtt)
	if s.RTT > 0 {
		w.rtt = s.RTT
	}
	w.usage.add(*s, w.rtt)
	if roundEnded = s.Delivered > 0 && s.At-w.roundStart >= w.rtt; roundEnded {
		w.roundStart = s.At
	}
	return float64(s.Delivered) / segment, roundEnded
}

func (w *standardTCP) inSlowStart() bool { return w.cwnd < w.ssthresh }

// recovering reports that samples still concern data from before the last loss.
func (w *standardTCP) recovering() bool { return w.sampledAt < w.recoveredAt }

// grow opens the window, but not far beyond what the flow uses.
func (w *standardTCP) grow(segments float64) {
	w.cwnd = min(w.cwnd+segments, max(w.cwnd, w.usage.ceiling(w.segment)/w.segment))
}

// increase is Reno's: slow start, and then a segment in each round trip.
func (w *standardTCP) increase(acked float64) {
	if w.inSlowStart() {
		w.grow(min(acked, w.ssthresh-w.cwnd))
	} else {
		w.grow(min(acked/w.cwnd, 1))
	}
}

// reduceTo lowers the window, and ends slow start.
func (w *standardTCP) reduceTo(cwnd float64) {
	w.cwnd = max(min(cwnd, w.cwnd), w.floor)
	w.ssthresh = w.cwnd
}

// onLoss reduces the window to cwnd if s has the first loss of a round trip, and reports
// whether it does. After a timeout, slow start leads back to cwnd.
func (w *standardTCP) onLoss(s ccc.Sample, cwnd float64) bool {
	first := s.Lost && !w.recovering()
	if first {
		w.recoveredAt = s.At + w.rtt
		if w.cwnd > tcpconst.MinWindow || !w.inSlowStart() || math.IsInf(w.ssthresh, 1) { // repeated timeouts keep the threshold
			w.reduceTo(cwnd)
		}
	}
	if s.TimedOut {
		w.cwnd = min(w.cwnd, tcpconst.MinWindow)
	}
	return first
}

func (w *standardTCP) window() ccc.Bytes {
	return max(ccc.Bytes(math.Round(w.cwnd*w.segment)), 1)
}

// rttRange is the lowest and highest RTT of some time. Zero means none yet.
type rttRange struct{ min, max time.Duration }

func (r *rttRange) add(rtt time.Duration) { r.min, r.max = lowestKnown(r.min, rtt), max(r.max, rtt) }

// weightOf turns the weight of one ACK in a moving average into that of a
// sample that may stand for many. An ACK covers two segments.
func weightOf(weight, acked float64) float64 {
	if acked <= 2 {
		return weight
	}
	return 1 - math.Pow(1-weight, acked/2)
}
