package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	loadMemory, peakMemory = 300 * time.Millisecond, 700 * time.Millisecond
	// A foreground that has paused for endedAfter has ended. That outlasts a first retransmission timeout.
	endedAfter = 400 * time.Millisecond
	// Foreground below this share of the capacity is within the error of counting.
	minForeground = 0.04
	// headroom times the foreground's rate is left free. A bulk flow grows into the free room,
	// and so ends up with the whole link.
	headroom = 1.2
	// After each limitSpan the limit is lifted for the time suspension, to see whether the
	// capacity has grown.
	limitSpan, suspension = 20 * time.Second, 2 * time.Second
)

// A hostLimit leaves room for the host's foreground traffic. It needs no signal from the
// bottleneck, so it works behind fair queueing and policers too. Rates are in bytes per
// second.
type hostLimit struct {
	own, background, foreground float64
	peak                        float64       // of the foreground, lately
	capacity                    float64       // what all traffic gets when the link is full
	rtt                         float64       // the mean, in seconds, since a call's bursts make it swing
	seenAt                      time.Duration // when there last was any foreground

	limiting bool
	level    float64       // the foreground when limiting last changed
	until    time.Duration // when it changes next
}

// limit returns the largest window that the flow may have, which is infinite while there is no foreground.
func (h *hostLimit) limit(r reading, load ccc.Load, lost bool) float64 {
	memory := min(loadMemory, r.at/2)
	updateMean(&h.own, r.delivered/r.length.Seconds(), r.length, memory)
	updateMean(&h.background, float64(load.Background), r.length, memory)
	updateMean(&h.foreground, float64(load.Foreground), r.length, memory)
	updateMean(&h.peak, h.foreground, r.length, min(peakMemory, r.at/2))
	updateMean(&h.rtt, min(r.rtt, r.base+2*r.target).Seconds(), r.length, memory)
	h.peak = max(h.peak, h.foreground)
	switch total := h.background + h.foreground; {
	case lost: // a sender's count includes what was dropped
		updateMean(&h.capacity, 0.95*total, r.length, loadMemory*2/3)
	case total > h.capacity:
		updateMean(&h.capacity, total, r.length, loadMemory/3)
	case r.queue > r.target && total > h.capacity/2: // with less, the queue is another host's
		updateMean(&h.capacity, total, r.length, peakMemory)
	}

	span := max(suspension, 20*r.rtt)
	if h.until == 0 { // the capacity is not known yet
		h.until = r.at + span
	}
	negligible := minForeground * max(h.capacity, r.bestRate, float64(load.Opposite))
	if float64(load.Foreground) > negligible {
		h.seenAt = r.at
	} else if r.at-h.seenAt > endedAfter {
		h.foreground, h.peak = 0, 0
	}
	if h.peak <= negligible || h.background == 0 {
		h.level, h.limiting = 0, h.limiting || r.at >= h.until
		return math.Inf(1)
	}
	harmed := !h.limiting && r.at > suspension/2 && (lost || h.foreground < 0.85*h.level)
	switch grew := h.limiting && h.foreground > 1.2*h.level; {
	case harmed, grew, !h.limiting && r.at >= h.until:
		h.limiting, h.level, h.until = true, h.peak, r.at+limitSpan
	case r.at >= h.until:
		h.limiting, h.level, h.until = false, h.peak, r.at+span
	}
	if !h.limiting {
		h.level = max(h.level, h.foreground)
		return math.Inf(1)
	}
	rate := max(h.capacity-headroom*h.peak, 0) * min(h.own/h.background, 1)
	return rate * (min(h.rtt, (r.base+r.target).Seconds()) + r.allowance.Seconds())
}
