package scavenging

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

const (
	ms = time.Millisecond
	// window is the interval over which a rate is measured.
	window = time.Second
	// adaptTimeout is twice the time that the scavenger has to adapt. A test ends as soon
	// as it sees the rate, so only a failure takes this long.
	adaptTimeout = 30 * time.Second
)

// eachWay runs a test for a download and an upload. The upload is on the ebpf
// datapath if root runs the test, and otherwise on pacing.
func eachWay(t *testing.T, topology netem.Topology, test func(*testing.T, *netem.Network, netem.Direction)) {
	t.Helper()
	for name, d := range map[string]netem.Direction{"download": netem.ToClient, "upload": netem.ToServer} {
		t.Run(name, func(t *testing.T) {
			labtest.Run(t, topology, func(t *testing.T, n *netem.Network) { test(t, n, d) })
		})
	}
}

func scavenge(t *testing.T, n *netem.Network, d netem.Direction) *meter.Transfer {
	t.Helper()
	policies := t.TempDir() // none of the machine's, and no daemon
	return start(t, n, d, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
		return api.Dial(ctx, address, api.WithProfile(api.Scavenger), api.WithPolicyDir(policies))
	}))
}

func start(t *testing.T, n *netem.Network, d netem.Direction, client meter.Client) *meter.Transfer {
	t.Helper()
	transfer, err := meter.StartTransfer(context.WithoutCancel(t.Context()), n, d, meter.Cubic, client)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := transfer.Stop(); err != nil {
			t.Error(err)
		}
	})
	return transfer
}

// reaches waits for a whole window, from now on, at the wanted rate.
func reaches(t *testing.T, transfer *meter.Transfer, want netem.Rate) {
	t.Helper()
	began := time.Now()
	time.Sleep(window)
	for best := netem.Rate(0); ; time.Sleep(window / 10) {
		now := time.Now()
		if best = max(best, transfer.Rate(now.Add(-window), now)); best >= want {
			return
		}
		if now.Sub(began) > adaptTimeout {
			labtest.Timingf(t, "at best %v in %v, want %v", best, adaptTimeout, want)
			return
		}
	}
}

// As in arvidn/libtorrent 3542, where uTP stayed far below TCP on fast links.
func TestTheScavengerFillsAnIdleLink(t *testing.T) {
	t.Parallel()
	for name, topology := range map[string]netem.Topology{
		"fast": {Links: []netem.Link{{Rate: 100 * netem.Mbps, RTT: 10 * ms, Buffer: 50 * ms}}},
		"veth": {Veth: true},
	} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, topology, func(t *testing.T, n *netem.Network, d netem.Direction) {
				plain := start(t, n, d, meter.Plain(meter.Cubic))
				time.Sleep(window / 2)
				baseline := plain.Rate(plain.Start, time.Now())
				if err := plain.Stop(); err != nil || baseline == 0 {
					t.Fatalf("plain TCP had %v, error %v", baseline, err)
				}
				want := baseline / 2
				if topology.Veth {
					want = baseline / 5 // both rates are only what the CPU allows at the moment
				}
				reaches(t, scavenge(t, n, d), want)
			})
		})
	}
}

// As in Tribler/tribler 2620. A controller that kept the old base delay would
// see a queue of 80 ms for ever, and stay at its smallest window.
func TestAnOutdatedBaseDelayHeals(t *testing.T) {
	t.Parallel()
	link := netem.Link{Rate: 8 * netem.Mbps, RTT: 20 * ms, Buffer: 200 * ms}
	eachWay(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network, d netem.Direction) {
		transfer := scavenge(t, n, d)
		reaches(t, transfer, link.Rate/2)
		longer := link
		longer.RTT += 80 * ms
		if err := n.Paths[0].SetLink(longer); err != nil {
			t.Fatal(err)
		}
		time.Sleep(window) // the scavenger has backed off by then
		reaches(t, transfer, link.Rate/2)
	})
}
