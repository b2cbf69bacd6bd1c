package scavenging

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/bottleneck"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/policy"
)

// The link is slow, so that several labs at once leave the processors idle.
var slowLink = netem.Link{Rate: 8 * netem.Mbps, RTT: 30 * ms, Buffer: 200 * ms}

// With two segments each, they would leave the rival less than half.
func TestManyConnectionsGiveWayAsOne(t *testing.T) {
	t.Parallel()
	eachWay(t, netem.Topology{Links: []netem.Link{slowLink}}, func(t *testing.T, n *netem.Network, d netem.Direction) {
		for range 48 {
			scavenge(t, n, d)
		}
		reaches(t, start(t, n, d, meter.Plain(meter.Cubic)), slowLink.Rate*8/10)
	})
}

// The queue gives each flow half, and shows neither the other's delay.
func TestTheScavengerGivesWayToItsHostBehindFairQueueing(t *testing.T) {
	t.Parallel()
	link := slowLink
	link.Queue = bottleneck.FQCoDel
	eachWay(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network, d netem.Direction) {
		reaches(t, scavenge(t, n, d), link.Rate/2)
		reaches(t, start(t, n, d, meter.Plain(meter.Cubic)), link.Rate*3/4)
	})
}

// Linux would pace in bursts of 64 KB there, whose own queue looks like a rival's.
func TestPacingFillsASlowLinkNearby(t *testing.T) {
	t.Parallel()
	link := slowLink
	link.RTT = 500 * time.Microsecond
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
		options := []api.Option{
			api.WithProfile(api.Scavenger), api.WithPolicyDir(t.TempDir()),
			api.WithProperty(policy.Property{Key: "datapath", Value: policy.Text("socket"), Precedence: policy.Immutable}),
		}
		transfer := start(t, n, netem.ToServer, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
			return api.Dial(ctx, address, options...)
		}))
		time.Sleep(window) // skip the start, which fills any link
		reaches(t, transfer, link.Rate*85/100)
	})
}
