package sharing

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/policy"
)

const ms = time.Millisecond

// The link is slow, so that many labs at once leave the processors idle.
var link = netem.Link{Rate: 8 * netem.Mbps, RTT: 30 * ms, Buffer: 100 * ms}

type labTest func(*testing.T, *netem.Network)

// together runs each test in a lab of its own. They mostly sleep, so they need
// not wait for a core each, as t.Parallel would have them.
func together(t *testing.T, tests map[string]labTest) {
	t.Helper()
	var running sync.WaitGroup
	defer running.Wait()
	for name, test := range tests {
		running.Go(func() {
			t.Run(name, func(t *testing.T) {
				if name == string(ccc.EBPF) && (os.Geteuid() != 0 || !netem.Privileged()) {
					tier.Require(t, errors.New("only a lab that root starts can load eBPF"))
				}
				labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, test)
			})
		})
	}
}

// on returns the direction and the options that put a flow on a datapath, with
// none of the machine's policies and no daemon.
func on(t *testing.T, datapath ccc.Datapath, options ...api.Option) (netem.Direction, []api.Option) {
	t.Helper()
	d, name := netem.ToServer, "socket"
	switch datapath {
	case ccc.ReceiveWindow:
		d = netem.ToClient
	case ccc.EBPF:
		name = "ebpf"
	default:
	}
	return d, append(options, api.WithPolicyDir(t.TempDir()), withDatapath(name))
}

func withDatapath(name string) api.Option {
	return api.WithProperty(policy.Property{Key: "datapath", Value: policy.Text(name), Precedence: policy.Immutable})
}

func start(t *testing.T, n *netem.Network, d netem.Direction, client meter.Client) *meter.Transfer {
	t.Helper()
	transfer, err := meter.StartTransfer(context.WithoutCancel(t.Context()), n, d, meter.Cubic, client)
	must(t, err)
	t.Cleanup(func() {
		if err := transfer.Stop(); err != nil {
			t.Error(err)
		}
	})
	return transfer
}

// dial starts an endless transfer on a datapath.
func dial(t *testing.T, n *netem.Network, datapath ccc.Datapath, options ...api.Option) (*api.Flow, *meter.Transfer) {
	t.Helper()
	d, options := on(t, datapath, options...)
	dialled := make(chan *api.Flow, 1)
	transfer := start(t, n, d, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
		flow, err := api.Dial(ctx, address, options...)
		dialled <- flow
		return flow, err
	}))
	flow := <-dialled
	if flow == nil {
		t.Fatal(transfer.Stop())
	}
	return flow, transfer
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
