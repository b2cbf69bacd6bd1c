package coupled_test

import (
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
)

func (r *fakePath) joinOn(path string, connection uint64) *fakeMember {
	m := &fakeMember{Member: r.Join(r.now, coupled.Terms{Path: path, Connection: connection}), joined: r.now}
	r.tell(m, ccc.Sample{MinRTT: rtt})
	r.members = append(r.members, m)
	return m
}

// runQueued is run with a queue for each member.
func (r *fakePath) runQueued(d time.Duration, queues ...time.Duration) {
	for end := r.now + d; r.now < end; {
		r.now += rtt / 4
		for i, m := range r.members {
			r.tell(m, ccc.Sample{RTT: rtt + queues[i], Delivered: m.window * ccc.Bytes(rtt/4) / ccc.Bytes(rtt+queues[i])})
		}
	}
}

func TestSubflowsAreCoupledOnlyInOneQueue(t *testing.T) {
	const queue = 50 * time.Millisecond
	for name, c := range map[string]struct {
		second     uint64
		queues     []time.Duration
		wantWindow ccc.Bytes
	}{
		"one queue":       {1, []time.Duration{queue, queue}, common / 2},
		"two queues":      {1, []time.Duration{queue, 2 * queue}, common},
		"no queue":        {1, []time.Duration{0, 0}, common},
		"two connections": {2, []time.Duration{queue, queue}, common},
	} {
		r := newFakePath()
		first, second := r.joinOn("wlan", 1), r.joinOn("wwan", c.second)
		r.run(10 * rtt)
		if r.runQueued(15*time.Second, c.queues...); !near(first.window, float64(c.wantWindow)) || !near(second.window, float64(c.wantWindow)) {
			t.Errorf("%s: the windows are %d and %d, want %d", name, first.window, second.window, c.wantWindow)
		}
	}
}

func TestSubflowsInOneQueueCountAsOneFlow(t *testing.T) {
	r := newFakePath()
	first, second, other := r.joinOn("wlan", 1), r.joinOn("wlan", 1), r.joinOn("wlan", 0)
	r.run(20 * rtt)
	if !near(first.window+second.window, float64(common/2)) || !near(other.window, float64(common/2)) || first.Status(r.now).Members != 2 {
		t.Errorf("the subflows have %d and %d, the other flow has %d, and the status is %+v", first.window, second.window, other.window, first.Status(r.now))
	}
}
