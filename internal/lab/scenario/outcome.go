package scenario

import (
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// An outcome is what a trial measured. Times count from the first connection.
type outcome struct {
	Idle    time.Duration // the median ping before any flow
	Start   time.Time
	Pings   meter.Pings
	Flows   []progress
	Reports []flowReport // one for each flow
	Fetches []time.Duration
	App     appResult
	// A scripted trial has a record for each flow, and counts the packets that
	// overflowed the buffer on the data's way.
	Records []record
	Dropped int

	Onset, RivalsEnd, End time.Duration

	Accuracy Accuracy
	// DefaultCongestion is what an unprivileged socket starts with.
	DefaultCongestion string
}

func (o outcome) pings(from, to time.Duration) meter.Pings {
	return o.Pings.Between(o.Start.Add(from), o.Start.Add(to))
}

// added returns a percentile of the delay beyond that of the idle link. If no ping
// came back, it returns the length of the interval as a lower bound.
func (o outcome) added(percent float64, from, to time.Duration) Quantity {
	rtt := o.pings(from, to).Percentile(percent)
	if rtt == 0 {
		return Quantity{Number: milliseconds(to - from), Unit: Milliseconds, Over: true}
	}
	return millis(rtt - o.Idle)
}

func (o outcome) medianFetch() time.Duration { return median(o.Fetches) }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func (o outcome) meanPing(from, to time.Duration) time.Duration {
	var rtts []time.Duration
	for _, p := range o.pings(from, to).Answered() {
		rtts = append(rtts, p.RTT)
	}
	return mean(rtts)
}

func mean(times []time.Duration) (sum time.Duration) {
	for _, d := range times {
		sum += d
	}
	return sum / time.Duration(max(len(times), 1))
}

// fairness returns Jain's index of the flows' goodput.
func (o outcome) fairness(from, to time.Duration) Quantity {
	var sum, squares float64
	for _, p := range o.Flows {
		rate := p.rate(from, to).Mbps()
		sum, squares = sum+rate, squares+rate*rate
	}
	if squares == 0 {
		return Quantity{Unit: Index}
	}
	return Quantity{Number: sum * sum / (float64(len(o.Flows)) * squares), Unit: Index}
}

// capacity is the goodput of a full link: IPv4, TCP and its timestamps take 52
// bytes of each 1500.
func capacity(link netem.Link) netem.Rate { return link.Rate * 1448 / 1500 }

// progressStep is far below any window over which a figure is taken.
const progressStep = 10 * time.Millisecond

// progress is the bytes received by each multiple of progressStep.
type progress []int64

func progressOf(sink *meter.Sink, start time.Time, end time.Duration) (p progress) {
	for at := time.Duration(0); at <= end; at += progressStep {
		p = append(p, sink.Bytes(start.Add(at)))
	}
	return p
}

// total returns the progress of flows taken together.
func total(flows []progress) progress {
	sum := make(progress, len(slices.MaxFunc(flows, func(a, b progress) int { return len(a) - len(b) })))
	for _, p := range flows {
		for i := range sum {
			sum[i] += p[min(i, len(p)-1)]
		}
	}
	return sum
}

func (p progress) rate(from, to time.Duration) netem.Rate {
	at := func(t time.Duration) int64 { return p[min(int(t/progressStep), len(p)-1)] }
	return netem.RateOf(at(to)-at(from), to-from)
}

// firstByte returns the last step before any data had come, or zero if none did.
func (p progress) firstByte() time.Duration {
	first := slices.IndexFunc(p, func(bytes int64) bool { return bytes > 0 })
	return time.Duration(max(first-1, 0)) * progressStep
}

// fromFirstByte returns the goodput over d from the first byte.
func (p progress) fromFirstByte(d time.Duration) netem.Rate {
	return p.rate(p.firstByte(), p.firstByte()+d)
}

// longestStall returns the longest time without data since the first byte.
func (p progress) longestStall() time.Duration {
	var longest, current time.Duration
	for i := int(p.firstByte()/progressStep) + 1; i < len(p); i++ {
		if current += progressStep; p[i] > p[i-1] {
			current = 0
		}
		longest = max(longest, current)
	}
	return longest
}

// regains returns how long after from the flow has recovered a rate for good. That is
// the end of the first short window with that rate, provided that every long window
// from its start up to end has the rate too. Long windows alone would credit the flow
// too early, and short ones alone would blame it for each sawtooth.
func (p progress) regains(rate netem.Rate, from, end, short, long time.Duration) Quantity {
	back := seconds(end - long - from)
	back.Over = true
	for t := end - long; t >= from && p.rate(t, t+long) >= rate; t -= progressStep {
		if p.rate(t, t+short) >= rate {
			back = seconds(t + short - from)
		}
	}
	return back
}

// shortWindow spans enough round trips for a rate not to be one burst.
func shortWindow(link netem.Link) time.Duration {
	return max(250*time.Millisecond, 4*link.RTT).Round(progressStep)
}
