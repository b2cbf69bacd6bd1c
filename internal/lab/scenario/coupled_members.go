package scenario

import (
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const idleMember Case = "idle-member"

// A member does one thing for phaseTime. The figure leaves out drainTime, in
// which its socket's buffers still empty or fill.
const phaseTime, drainTime = 9 * time.Second, 3 * time.Second

// phase returns the start time of the nth phase, counted from 0.
func (b bench) phase(n int) time.Duration { return b.o.scale(warmUp + time.Duration(n)*phaseTime) }

// fills returns the group's share of the link in a phase.
func (b bench) fills(name string, n int, got, base outcome) Figure {
	from, to := b.phase(n)+b.o.scale(drainTime), b.phase(n+1)
	return fullness(name, b.link, total(got.Flows).rate(from, to), total(base.Flows).rate(from, to))
}

func fullness(name string, link netem.Link, rate, apart netem.Rate) Figure {
	return Figure{
		Name: name, Value: share(rate, capacity(link)), Raw: new(megabits(rate)),
		Baseline: Baseline{uncoupled, share(apart, capacity(link))}, Target: &Target{AtLeast, 95},
	}
}

func (b bench) quietMember() experiment {
	specs := members(3)
	specs[2].Pauses = []pause{{From: b.phase(0), To: b.phase(1)}, {From: b.phase(1), To: b.phase(2), Trickle: true}}
	t := b.scripted(b.phase(3), specs...)
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		back := b.shareError("worst error, resumed", priorities{1, 1, 1}, got, base, b.phase(2)+b.o.scale(drainTime), b.phase(3))
		return []Figure{b.fills("stops writing", 0, got, base), b.fills("trickles", 1, got, base), b.fills("resumes", 2, got, base), back}
	})
}

func (b bench) unreadMember() experiment {
	return b.lostMember("is not read", func(a *scriptFlow) { a.Pauses = []pause{{From: b.phase(0), To: b.phase(2), Reading: true}} })
}

func (b bench) resetMember() experiment {
	return b.lostMember("is reset", func(a *scriptFlow) { a.Reset = b.phase(0) })
}

func (b bench) lostMember(name string, lose func(*scriptFlow)) experiment {
	specs := members(3)
	lose(&specs[2])
	t := b.scripted(b.phase(1), specs...)
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure { return []Figure{b.fills(name, 0, got, base)} })
}

// otherPath gives the third member a link with half the rate and 1.5 times the RTT.
// The group has the first half of the trial to detect that.
func (b bench) otherPath() experiment {
	other := b.link
	other.Rate, other.RTT = other.Rate/2, other.RTT*3/2
	t := b.scripted(b.o.scale(measuredTime), members(3)...)
	t.Script.Detour = &other
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		from, to := t.Duration/2, t.Duration
		noticed := seconds(to).orOver(true)
		if since := got.Records[2].Uncoupled; since > 0 {
			noticed = seconds(since)
		}
		return []Figure{
			{Name: "reported uncoupled from", Value: noticed, Target: &Target{AtMost, from.Seconds()}},
			fullness("the shared path", b.link, total(got.Flows[:2]).rate(from, to), total(base.Flows[:2]).rate(from, to)),
			fullness("the other path", other, got.Flows[2].rate(from, to), base.Flows[2].rate(from, to)),
		}
	})
}
