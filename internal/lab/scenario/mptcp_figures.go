package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
)

// A comparison has the outcome of one trial under each scheduler.
type comparison map[api.Scheduler]mptcpOutcome

// figure measures STTF, and shows all the others, the kernel's scheduler first.
func (c comparison) figure(name string, measure func(mptcpOutcome) Quantity, target *Target) Figure {
	f := Figure{Name: name, Value: measure(c[api.STTF]), Baseline: Baseline{string(api.KernelScheduler), measure(c[api.KernelScheduler])}, Target: target}
	for _, other := range []api.Scheduler{api.LowestRTT, api.BLEST, bestPathTCP} {
		if outcome, ok := c[other]; ok {
			f.Others = append(f.Others, Baseline{string(other), measure(outcome)})
		}
	}
	return f
}

func (t mptcpTrial) variant() string {
	var words []string
	if t.Case == cutCase {
		words = append(words, map[bool]string{false: "stream", true: "bulk"}[t.Greedy])
	}
	if t.Case == cutCase || t.Case == returnCase {
		words = append(words, map[bool]string{false: "silent loss", true: "interface down"}[t.Down])
	}
	return strings.Join(words, ", ")
}

func (t mptcpTrial) figures(c comparison, r *Result) []Figure {
	switch t.Case {
	case burstsCase:
		r.note("A burst may take 10%% or 1 ms more than the better of the kernel's scheduler and TCP. Beside a path of 100 ms, one of 50 segments or more must also take under half the kernel's time.")
		r.note("It may take 10%% more than the best split, which the links' rates and RTTs give. Where that split beats the best single path, the burst must too.")
		return t.burstFigures(c)
	case pagesCase:
		r.note("The mean object time must be 25%% below the kernel's.")
		return pageFigures(c)
	case bulkCase:
		r.note("Goodput must be 95%% of the better of the kernel's scheduler and TCP.")
		goodput := func(o mptcpOutcome) Quantity { return megabits(t.goodput(o)) }
		best := max(t.goodput(c[api.KernelScheduler]), t.goodput(c[bestPathTCP]))
		return []Figure{c.figure("goodput", goodput, &Target{AtLeast, hundredths(0.95 * best.Mbps())})}
	case cutCase:
		intact := func(o mptcpOutcome) Quantity {
			return share(map[bool]int{true: 1}[o.Intact], 1)
		}
		return []Figure{
			c.figure(t.variant()+": checksum right", intact, &Target{AtLeast, 100}),
			c.figure(t.variant()+": longest pause", mptcpOutcome.longestPause, &Target{Under, 1}),
		}
	case returnCase:
		return []Figure{c.figure(t.variant()+": back after", t.timeToFollow, &Target{AtMost, 3})}
	default:
		return []Figure{c.figure("follows after", t.timeToFollow, &Target{AtMost, 2})}
	}
}

// hundredths rounds a limit that is computed from a baseline, so that it prints well.
func hundredths(limit float64) float64 { return float64(int64(limit*100+0.5)) / 100 }

func (t mptcpTrial) burstFigures(c comparison) (figures []Figure) {
	for i, segments := range burstSegments {
		median := func(o mptcpOutcome) Quantity {
			var times []time.Duration
			for _, b := range o.Bursts[burstWarmUps+i*(burstLeadIns+t.Repeats)+burstLeadIns:][:t.Repeats] {
				times = append(times, b.Arrived-b.Sent)
			}
			slices.Sort(times)
			return millis(times[len(times)/2])
		}
		kernel := median(c[api.KernelScheduler]).Number
		best := min(kernel, median(c[bestPathTCP]).Number)
		target := Target{AtMost, hundredths(max(1.1*best, best+1))}
		if t.Links[1-t.best()].RTT >= 100*time.Millisecond && segments >= 50 && kernel/2 <= target.Limit {
			target = Target{Under, hundredths(kernel / 2)}
		}
		split, single := t.bestTimes(segments)
		if limit := hundredths(1.1 * millis(split).Number); split > 0 && limit < target.Limit {
			target = Target{AtMost, limit}
		}
		if tcp := hundredths(median(c[bestPathTCP]).Number); split < single && tcp <= target.Limit {
			target = Target{Under, tcp}
		}
		f := c.figure(fmt.Sprint(segments, " segments"), median, &target)
		f.Others = append(f.Others, Baseline{"best split", millis(split)})
		figures = append(figures, f)
	}
	return figures
}

// bestTimes returns the least one-way times of a burst that the links allow, on both paths and on
// either alone. They are zero if a link's rate has no limit.
func (t mptcpTrial) bestTimes(segments int) (split, single time.Duration) {
	if t.Links[0].Rate == 0 || t.Links[1].Rate == 0 {
		return 0, 0
	}
	arrival := func(link netem.Link, n int) time.Duration {
		if n == 0 {
			return 0
		}
		return link.RTT/2 + time.Duration(float64(n*packetSize*8)/link.Rate.Mbps()*float64(time.Microsecond))
	}
	single = min(arrival(t.Links[0], segments), arrival(t.Links[1], segments))
	split = single
	for n := range segments {
		split = min(split, max(arrival(t.Links[0], n), arrival(t.Links[1], segments-n)))
	}
	return split, single
}

func pageFigures(c comparison) (figures []Figure) {
	mean := func(of []site) func(mptcpOutcome) Quantity {
		return func(o mptcpOutcome) Quantity {
			var sum, objects time.Duration
			for _, s := range of {
				for _, took := range o.Objects[s.name] {
					sum, objects = sum+took, objects+1
				}
			}
			return millis(sum / max(objects, 1))
		}
	}
	for i, s := range sites {
		figures = append(figures, c.figure(s.name, mean(sites[i:i+1]), nil))
	}
	limit := hundredths(0.75 * mean(sites)(c[api.KernelScheduler]).Number)
	return append(figures, c.figure("mean object time", mean(sites), &Target{AtMost, limit}))
}

func (t mptcpTrial) goodput(o mptcpOutcome) netem.Rate {
	var bytes int64
	for _, b := range o.Bursts {
		if b.Arrived >= t.Lead && b.Arrived < t.Lead+t.Window {
			bytes += streamBurst
		}
	}
	return netem.RateOf(bytes, t.Window)
}

// longestPause is the longest time without data that ended after the change.
func (o mptcpOutcome) longestPause() Quantity {
	var longest, last time.Duration
	for _, b := range o.Bursts {
		if b.Arrived > o.Changed {
			longest = max(longest, b.Arrived-last)
		}
		last = b.Arrived
	}
	if o.Ended-last > longest && !o.Intact {
		return Quantity{Number: (o.Ended - last).Seconds(), Unit: Seconds, Over: true}
	}
	return seconds(longest)
}

// timeToFollow returns the time from the change until the stream uses the fast path.
// That is the first burst that arrives sooner than the slow path allows, provided that
// four in five bursts of the next half second do too.
func (t mptcpTrial) timeToFollow(o mptcpOutcome) Quantity {
	const judged = int(500 * time.Millisecond / streamPeriod)
	quick := func(b burst) bool { return b.Arrived-b.Sent < t.Links[1-t.best()].RTT/2 }
	for i := 0; i+judged <= len(o.Bursts); i++ {
		count := 0
		for _, b := range o.Bursts[i : i+judged] {
			if quick(b) {
				count++
			}
		}
		if first := o.Bursts[i]; first.Sent >= o.Changed && quick(first) && 5*count >= 4*judged {
			return seconds(first.Sent - o.Changed)
		}
	}
	return Quantity{Number: t.Window.Seconds(), Unit: Seconds, Over: true}
}
