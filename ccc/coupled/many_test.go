package coupled_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/sim"
)

var homeLink = sim.Link{Rate: 20 * sim.Mbps, RTT: 40 * time.Millisecond, Buffer: 200 * time.Millisecond, Jitter: time.Millisecond}

// eachWay runs a test on a group of scavengers that upload, and on one that downloads.
func eachWay(t *testing.T, test func(*testing.T, *simGroup)) {
	t.Helper()
	for name, download := range map[string]bool{"upload": false, "download": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newSimGroup(homeLink, func() ccc.Controller {
				choice, err := lbe.New(lbe.Default, nil, ccc.Signals{Receiver: download, PerPacket: !download, SubSegment: !download})
				if err != nil {
					t.Fatal(err)
				}
				return choice.Controller
			})
			b.download = download
			test(t, b)
		})
	}
}

// joinHosts adds members that go over the path to so many hosts, in turn.
func (b *simGroup) joinHosts(path *sim.Path, count, hosts int) (members []member) {
	for i := range count {
		members = append(members, b.joinOn(path, coupled.Terms{Path: "here", Host: fmt.Sprintf("%p %d", path, i%hosts)}, sim.Sender{}))
	}
	return members
}

func TestManyScavengersShareOneMinimumWindow(t *testing.T) {
	eachWay(t, func(t *testing.T, b *simGroup) {
		members := b.joinHosts(b.path, 32, 4)
		rival := b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}, Start: 20 * second})
		b.run(60 * second)
		full, queue := homeLink.MaxGoodput(), b.path.QueueDelay(6*second, 20*second, 50)
		alone, kept := total(members, 6*second, 20*second), rival.Goodput(25*second, b.now)
		// Two segments for each would be a queue of 10 ms, and leave the rival 85%.
		// A simulated receiver cannot offer less than one, as the datapath does.
		if t.Log(alone, queue, kept); alone < 0.95*full || queue > 10*time.Millisecond || kept < 0.9*full {
			t.Errorf("alone they have %v with a queue of %v, and a rival keeps %v", alone, queue, kept)
		}
		for i, m := range members {
			if m.Goodput(40*second, b.now) == 0 {
				t.Errorf("member %d has had nothing for 20 s", i)
			}
		}
	})
}

func TestScavengersBehindOtherBottlenecksHoldNobodyBack(t *testing.T) {
	for name, c := range map[string]struct {
		rate sim.Rate
		rtt  time.Duration
	}{
		"narrower": {homeLink.Rate / 4, homeLink.RTT},
		"wider":    {homeLink.Rate * 2, homeLink.RTT},
		"nearer":   {homeLink.Rate, homeLink.RTT / 8},
		"farther":  {homeLink.Rate, homeLink.RTT * 3},
	} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, func(t *testing.T, b *simGroup) {
				other := homeLink
				other.Rate, other.RTT = c.rate, c.rtt
				first, apart := b.joinHosts(b.path, 3, 1), b.joinHosts(b.AddPath(other), 1, 1)
				b.run(40 * second)
				here, there := total(first, 20*second, b.now), total(apart, 20*second, b.now)
				if t.Log(here, there); here < 0.9*homeLink.MaxGoodput() || there < 0.9*other.MaxGoodput() {
					t.Errorf("the paths carry %v and %v", here, there)
				}
			})
		})
	}
}

func TestARivalOnOnePathLeavesTheOtherFull(t *testing.T) {
	eachWay(t, func(t *testing.T, b *simGroup) {
		b.joinHosts(b.path, 3, 1)
		apart := b.joinHosts(b.AddPath(homeLink), 1, 1)
		rival := b.path.AddFlow(sim.Sender{Controller: &sim.Cubic{}, Start: 6 * second})
		b.run(40 * second)
		kept, there := rival.Goodput(20*second, b.now), total(apart, 20*second, b.now)
		if t.Log(kept, there); min(kept, there) < 0.9*homeLink.MaxGoodput() {
			t.Errorf("the rival keeps %v, and the other path carries %v", kept, there)
		}
	})
}

// BBR leaves a deep buffer empty, so the group's window alone would limit nobody.
func TestDownloadsFromBBRKeepTheirPriorities(t *testing.T) {
	b, priorities := newSimGroup(homeLink, coupled.Cubic), []float64{3, 1}
	var members []member
	for _, priority := range priorities {
		m := b.group.Join(0, coupled.Terms{Path: "host", Priority: priority})
		members = append(members, member{b.path.AddFlow(sim.Sender{Controller: new(sim.BBR), Paced: true, Receiver: m, Poll: 10 * time.Millisecond}), m})
	}
	b.run(40 * second)
	off, goodput := shareError(members, priorities, 5*second, b.now), total(members, 5*second, b.now)
	if t.Log(off, goodput); off > 0.1 || goodput < 0.9*homeLink.MaxGoodput() {
		t.Errorf("shares are off by %.1f%%, at %v", 100*off, goodput)
	}
}

// A longer queue puts more of a slow member's data in flight, which is no sign that it has more to send.
func TestSlowServersAddNoQueue(t *testing.T) {
	eachWay(t, func(t *testing.T, b *simGroup) {
		var members []member
		for i, limit := range []sim.Rate{homeLink.Rate / 100, homeLink.Rate / 20, homeLink.Rate / 5, 0} {
			members = append(members, b.joinOn(b.path, coupled.Terms{Path: "here", Host: fmt.Sprint(i)}, sim.Sender{Limit: limit}))
		}
		b.run(30 * second)
		goodput, queue := total(members, 6*second, b.now), b.path.QueueDelay(6*second, b.now, 50)
		if t.Log(goodput, queue); goodput < 0.95*homeLink.MaxGoodput() || queue > 10*time.Millisecond {
			t.Errorf("they have %v with a queue of %v", goodput, queue)
		}
	})
}
