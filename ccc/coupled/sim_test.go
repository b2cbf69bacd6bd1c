package coupled_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/sim"
)

const second = time.Second

// paperLink is that of the ctrlTCP paper.
var paperLink = sim.Link{Rate: 10 * sim.Mbps, RTT: 100 * time.Millisecond, Buffer: 100 * time.Millisecond, Jitter: time.Millisecond}

// A simGroup is a group on a simulated path.
type simGroup struct {
	*sim.Network
	path     *sim.Path
	group    *coupled.Group
	download bool
	now      time.Duration
}

type member struct {
	*sim.Flow
	*coupled.Member
}

func newSimGroup(link sim.Link, controller func() ccc.Controller) *simGroup {
	network := sim.New(1)
	return &simGroup{Network: network, path: network.AddPath(link), group: coupled.NewGroup(controller)}
}

func (b *simGroup) run(until time.Duration) {
	for b.now < until {
		b.now = min(b.now+100*time.Millisecond, until)
		b.Run(b.now)
	}
}

func (b *simGroup) join(terms coupled.Terms, s sim.Sender) member { return b.joinOn(b.path, terms, s) }

func (b *simGroup) joinOn(path *sim.Path, terms coupled.Terms, s sim.Sender) member {
	m := b.group.Join(b.now, terms)
	s.Start, s.Controller = b.now, m
	if b.download {
		s.Controller, s.Receiver, s.Poll = &sim.Cubic{}, m, 25*time.Millisecond
	} else {
		s.Batch, s.SubSegment = 10*time.Millisecond, true
	}
	return member{path.AddFlow(s), m}
}

func (b *simGroup) joinAll(priorities ...float64) (members []member) {
	for _, priority := range priorities {
		members = append(members, b.join(coupled.Terms{Path: "host", Priority: priority}, sim.Sender{}))
	}
	return members
}

func total(members []member, from, to time.Duration) (sum sim.Rate) {
	for _, m := range members {
		sum += m.Goodput(from, to)
	}
	return sum
}

// shareError is the worst member's, relative to its own share.
func shareError(members []member, priorities []float64, from, to time.Duration) (worst float64) {
	var sum float64
	for _, p := range priorities {
		sum += p
	}
	for i, m := range members {
		worst = max(worst, math.Abs(float64(m.Goodput(from, to)/total(members, from, to))/(priorities[i]/sum)-1))
	}
	return worst
}

func (b *simGroup) requireCoupled(t *testing.T, members []member) {
	t.Helper()
	for i, m := range members {
		if s := m.Status(b.now); s.Apart != "" || s.Members != len(members) {
			t.Errorf("member %d: %+v", i, s)
		}
	}
}

func TestSharesFollowPriorities(t *testing.T) {
	for _, priorities := range [][]float64{{1, 1}, {3, 1}, {10, 1}, {5, 2, 1}} {
		for _, download := range []bool{false, true} {
			t.Run(fmt.Sprint(priorities, download), func(t *testing.T) {
				b := newSimGroup(paperLink, coupled.Cubic)
				b.download = download
				members := b.joinAll(priorities...)
				b.run(40 * second)
				off, goodput := shareError(members, priorities, 5*second, b.now), total(members, 5*second, b.now)
				t.Logf("off by %.1f%%, %v", 100*off, goodput)
				if allowed := map[bool]float64{false: 0.03, true: 0.1}[download]; off > allowed || goodput < 0.95*paperLink.MaxGoodput() {
					t.Errorf("shares are off by %.1f%%, at %v", 100*off, goodput)
				}
				b.requireCoupled(t, members)
			})
		}
	}
}

func TestAPriorityChangesLive(t *testing.T) {
	b := newSimGroup(paperLink, coupled.Cubic)
	members := b.joinAll(1, 1)
	b.run(10 * second)
	members[0].Set(coupled.Terms{Priority: 3})
	b.run(18 * second)
	if off := shareError(members, []float64{3, 1}, 11*second, b.now); off > 0.03 {
		t.Errorf("a second later the shares are off by %.1f%%", 100*off)
	}
}

func TestEightActAsOne(t *testing.T) {
	b := newSimGroup(paperLink, coupled.Cubic)
	rival := b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}})
	members := b.joinAll(1, 1, 1, 1, 1, 1, 1, 1)
	b.run(200 * second)
	share := float64(rival.Goodput(20*second, b.now) / paperLink.MaxGoodput())
	if t.Logf("the rival keeps %.2f", share); share < 0.35 || share > 0.65 {
		t.Errorf("the rival keeps %.2f of the link", share)
	}
	b.requireCoupled(t, members)
}

func TestAnUnusedShareGoesToTheOthers(t *testing.T) {
	for name, odd := range map[string]sim.Sender{"ended": {Stop: 10 * second}, "slow": {Limit: sim.Mbps}} {
		// The controller cannot make up for the unused share by growing.
		b := newSimGroup(paperLink, func() ccc.Controller { return fixed(80 * sim.Segment) })
		members := append(b.joinAll(1, 1), b.join(coupled.Terms{Path: "host", Priority: 10}, odd))
		b.run(20 * second)
		if got := total(members, 12*second, b.now); got < 0.9*paperLink.MaxGoodput() || members[0].Goodput(12*second, b.now) < 0.35*got {
			t.Errorf("%s: the group has %v, and the first %v", name, got, members[0].Goodput(12*second, b.now))
		}
		if slow := members[2].Goodput(12*second, b.now); slow < 0.9*odd.Limit {
			t.Errorf("%s: it was held to %v", name, slow)
		}
	}
}

// Holding the other to the same rate would keep the shares, and waste the link.
func TestAMemberJustShortOfItsShareLeavesNoGap(t *testing.T) {
	for _, limit := range []sim.Rate{2 * sim.Mbps, 3 * sim.Mbps, 4 * sim.Mbps} {
		for _, download := range []bool{false, true} {
			b := newSimGroup(paperLink, coupled.Cubic)
			b.download = download
			members := append(b.joinAll(1), b.join(coupled.Terms{Path: "host"}, sim.Sender{Limit: limit}))
			b.run(40 * second)
			if got := total(members, 10*second, b.now); got < 0.95*paperLink.MaxGoodput() {
				t.Errorf("beside a member of %v, download %v, the group has %v", limit, download, got)
			}
		}
	}
}

type fixed ccc.Bytes

func (f fixed) Update(ccc.Sample) ccc.Bytes { return ccc.Bytes(f) }

func TestAScavengerGroupGivesWayAsOne(t *testing.T) {
	link := sim.Link{Rate: 20 * sim.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond, Jitter: time.Millisecond}
	b := newSimGroup(link, func() ccc.Controller {
		choice, err := lbe.New(lbe.Default, nil, ccc.Signals{})
		if err != nil {
			t.Fatal(err)
		}
		return choice
	})
	members := b.joinAll(1, 1, 1, 1)
	b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}, Start: 20 * second, Stop: 40 * second})
	b.run(50 * second)
	alone, beside, again := total(members, 2*second, 20*second), total(members, 25*second, 40*second), total(members, 44*second, b.now)
	queue := b.path.QueueDelay(2*second, 20*second, 50)
	t.Log(alone, beside, again, queue)
	if full := link.MaxGoodput(); alone < 0.95*full || beside > 0.05*full || again < 0.9*full || queue > 10*time.Millisecond {
		t.Errorf("alone %v with a queue of %v, beside a rival %v, afterwards %v", alone, queue, beside, again)
	}
	b.requireCoupled(t, members)
}

func TestADeadlineGroupCountsFlowsYetToJoin(t *testing.T) {
	const due, files, size = 80 * second, 6, 2 << 20
	b := newSimGroup(paperLink, func() ccc.Controller {
		c, err := deadline.New(deadline.Default, nil, ccc.Signals{})
		if err != nil {
			t.Fatal(err)
		}
		return c
	})
	b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}})
	b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}})
	b.run(5 * second)
	left := func() time.Duration { return due - b.now }
	control := b.join(coupled.Terms{Path: "host", GroupSize: files * size, Left: left}, sim.Sender{Size: 100})
	for range files / 2 {
		pair := []member{b.join(coupled.Terms{Path: "host", Size: size}, sim.Sender{Size: size}), b.join(coupled.Terms{Path: "host", Size: size}, sim.Sender{Size: size})}
		for _, m := range pair {
			for _, done := m.Finished(); !done && b.now < 2*due; _, done = m.Finished() {
				b.run(b.now + 100*time.Millisecond)
			}
			m.Leave()
		}
		if s := control.Status(b.now); !s.HasDeadline || !s.HasFinish || s.AtRisk {
			t.Errorf("after %v: %+v", b.now, s)
		}
	}
	if b.now > due || b.now < due*3/4 {
		t.Errorf("it ended after %v of %v", b.now, due)
	}
}

func TestAMemberOnAnotherPathIsUncoupled(t *testing.T) {
	lossy, longer := paperLink, paperLink
	lossy.Loss, longer.RTT = 0.02, 2*paperLink.RTT
	for name, other := range map[string]sim.Link{"its own queue": paperLink, "loss": lossy, "a longer route": longer} {
		for _, oddFirst := range []bool{false, true} {
			b := newSimGroup(paperLink, coupled.Cubic)
			terms := coupled.Terms{Path: "host"}
			var odd member
			if oddFirst {
				odd = b.joinOn(b.AddPath(other), terms, sim.Sender{})
				b.run(second)
			}
			members := b.joinAll(1, 1)
			if !oddFirst {
				odd = b.joinOn(b.AddPath(other), terms, sim.Sender{})
			}
			b.run(60 * second)
			first, alone := members[0].Status(b.now), odd.Status(b.now)
			if first.Members != 2 || alone.Members != 1 || first.Apart+alone.Apart == "" {
				t.Errorf("%s, first %v: a member says %+v, and the odd one %+v", name, oddFirst, first, alone)
			}
			if got := total(members, 45*second, b.now); got < 0.9*paperLink.MaxGoodput() {
				t.Errorf("%s, first %v: the others have %v", name, oddFirst, got)
			}
		}
	}
}

func TestRandomLossOnOnePathUncouplesNobody(t *testing.T) {
	link := paperLink
	link.Loss, link.Jitter = 0.005, 5*time.Millisecond
	b := newSimGroup(link, coupled.Cubic)
	members := b.joinAll(10, 1, 1)
	b.run(300 * second)
	b.requireCoupled(t, members)
}

func TestALatecomerGetsNoLessThanBesideOneFlow(t *testing.T) {
	deep := sim.Link{Rate: 20 * sim.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond, Jitter: time.Millisecond}
	share := func(first func(*simGroup)) (mean float64) {
		const tries = 5
		for i := range tries {
			b, start := newSimGroup(deep, coupled.Cubic), 10*second+time.Duration(i)*1700*time.Millisecond
			first(b)
			late := b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}, Start: start})
			b.run(start + 60*second)
			mean += float64(late.Goodput(start, b.now)/deep.MaxGoodput()) / tries
		}
		return mean
	}
	besideOne := share(func(b *simGroup) { b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}}) })
	besideGroup := share(func(b *simGroup) { b.joinAll(1, 1, 1, 1) })
	if besideGroup < besideOne {
		t.Errorf("it gets %.2f beside a group, and %.2f beside one flow", besideGroup, besideOne)
	}
}
