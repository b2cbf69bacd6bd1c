package scavenging

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestFlowsOfOneAssociationEachGetTheirService(t *testing.T) {
	t.Parallel()
	link := netem.Link{Rate: 12 * netem.Mbps, RTT: 20 * ms, Buffer: 100 * ms}
	eachWay(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network, d netem.Direction) {
		must := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		options := []api.Option{api.WithTransports(api.SCTPOverUDP), api.WithPolicyDir(t.TempDir())}
		address := net.JoinHostPort(netem.ServerIPv4.String(), "9000")
		var l *api.Listener
		must(n.Server.Do(func() (err error) {
			l, err = api.Listen(t.Context(), address, options...)
			return err
		}))
		defer l.Close()
		var flows [2]*api.Flow
		var sinks [2]meter.Sink
		for i := range flows {
			near, err := api.Dial(t.Context(), address, options...)
			must(err)
			defer func() { _ = near.Abort() }()
			far, err := l.AcceptFlow()
			must(err)
			defer func() { _ = far.Abort() }()
			from, to := near, far
			if flows[i] = near; d == netem.ToClient {
				from, to = far, near
			}
			go func() { _ = meter.Send(from) }()
			go func() { _, _ = io.Copy(&sinks[i], to) }()
		}
		if got := flows[0].Report().Association.Flows; got != 2 {
			t.Fatalf("the association has %d flows", got)
		}
		takesOver := func(i int) {
			t.Helper()
			for began := time.Now(); sinks[i].Rate(time.Now().Add(-window), time.Now()) < link.Rate*8/10; time.Sleep(window / 10) {
				if time.Since(began) > adaptTimeout {
					labtest.Timingf(t, "flow %d never had most of the link", i)
					return
				}
			}
		}
		must(flows[0].SetProfile(api.Scavenger))
		takesOver(1)
		must(flows[0].SetProfile(api.Default))
		must(flows[1].SetProfile(api.Scavenger))
		takesOver(0)
		must(flows[0].Abort())
		takesOver(1)
		if dscp := flows[1].Report().DSCP; dscp != 1 {
			t.Errorf("the scavenger is alone on its association, which has DSCP %d", dscp)
		}
	})
}
