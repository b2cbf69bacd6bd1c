package guest

import (
	"context"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/vm"
)

// The path is slow, so that an emulated processor can fill it.
var far = netem.Link{Rate: 2 * netem.Mbps, RTT: 300 * time.Millisecond, Buffer: 300 * time.Millisecond}

const window = 6 * 1448

// One process has them all, because loading eBPF takes seconds under emulation.
func testDatapaths(t *testing.T) {
	labtest.Run(t, netem.Topology{Links: []netem.Link{far}}, func(t *testing.T, n *netem.Network) {
		must(t, ccc.CheckEBPF())
		reportsEBPF(t, n)
		controlsSubflows(t, n)
		flows := map[string]controlled{
			"ebpf":   control(t, n, netem.ToServer, ccc.Plan{EBPF: true}),
			"pacing": control(t, n, netem.ToServer, ccc.Plan{}),
			"rwnd":   control(t, n, netem.ToClient, ccc.Plan{}),
			"probe":  control(t, n, netem.ToClient, ccc.Plan{Probe: true}),
		}
		const span = 1500 * time.Millisecond
		rate := func(f controlled) netem.Rate { return f.Rate(time.Now().Add(-span), time.Now()) }
		want := netem.RateOf(window, far.RTT)
		time.Sleep(2*time.Second + span) // a flow that is not held is by now four times as fast
		for name, f := range flows {
			var got netem.Rate
			eventually(t, name+" gives the window in each round trip", func() bool {
				got = rate(f)
				return got > want*7/10 && got < want*13/10
			})
			t.Logf("%s gave %v, for %v", name, got, want)
			if samples := f.oneWay.Load(); (samples > 0) != (name == "ebpf" || name == "probe") {
				t.Errorf("%s had %d samples from eBPF", name, samples)
			}
		}
		for _, f := range flows {
			must(t, f.Detach())
		}
		for name, f := range flows {
			eventually(t, name+" lets go", func() bool { return rate(f) > 2*want })
		}
	})
}

// A fixedWindow counts the samples that have a one-way delay, which only eBPF gives.
type fixedWindow struct{ oneWay atomic.Int64 }

func (w *fixedWindow) Update(s ccc.Sample) ccc.Bytes {
	if s.HasOneWay {
		w.oneWay.Add(1)
	}
	return window
}

type controlled struct {
	*meter.Transfer
	*ccc.Control
	*fixedWindow
}

// control starts a transfer between a socket with a fixed window and a plain one.
func control(t *testing.T, n *netem.Network, d netem.Direction, plan ccc.Plan) controlled {
	controller := new(fixedWindow)
	if d == netem.ToServer {
		plan.Send = controller
	} else {
		plan.Receive = controller
	}
	started := make(chan *ccc.Control, 1)
	transfer, err := meter.StartTransfer(context.Background(), n, d, meter.Cubic, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
		defer close(started)
		conn, err := meter.Dial(ctx, address, meter.Cubic)
		if err != nil {
			return nil, err
		}
		control, err := plan.Start(conn.(*net.TCPConn))
		if err == nil {
			control.Hold(true)
			started <- control
		}
		return conn, err
	}))
	must(t, err)
	c := controlled{transfer, <-started, controller}
	if c.Control == nil {
		t.Fatal(transfer.Stop())
	}
	t.Cleanup(func() { must(t, transfer.Stop()) })
	return c
}

func reportsEBPF(t *testing.T, n *netem.Network) {
	l, err := meter.Listen(t.Context(), n.Server, anyPort(netem.ServerIPv4), meter.Cubic)
	must(t, err)
	defer l.Close()
	for range 2 { // before Linux 6.4 each socket has a registration of its own
		flow, err := api.Dial(bounded(t), l.Addr().String(), api.WithProfile(api.Scavenger))
		must(t, err)
		if r := flow.Report(); r.SendDatapath != ccc.EBPF || r.WhyPacing != "" {
			t.Errorf("got %+v", r)
		}
		must(t, flow.Close())
	}
	available, err := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	must(t, err)
	if registered := strings.Count(string(available), "neat_"); registered > 1 || registered > 0 && vm.Kernel() == "6.1" {
		t.Errorf("registrations were left behind: %s", available)
	}
}
