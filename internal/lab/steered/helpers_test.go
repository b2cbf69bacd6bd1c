package steered

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const (
	ms   = time.Millisecond
	peer = "203.0.113.1:9000"
	// A burst would wait for no window on the fast path.
	burstSize, burstPause = 8000, 40 * ms
)

// The system's route is the slow path.
var slowThenFast = netem.Topology{Links: []netem.Link{
	{Rate: 8 * netem.Mbps, RTT: 160 * ms, Buffer: 100 * ms},
	{Rate: 8 * netem.Mbps, RTT: 10 * ms, Buffer: 100 * ms},
}}

// together runs each test in a lab of its own. They mostly sleep, so they need
// not wait for a core each, as t.Parallel would have them.
func together(t *testing.T, tests map[string]func(*testing.T, *netem.Network)) {
	t.Helper()
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
	var running sync.WaitGroup
	defer running.Wait()
	for name, test := range tests {
		running.Go(func() { t.Run(name, func(t *testing.T) { labtest.Run(t, slowThenFast, test) }) })
	}
}

// manage starts this process's daemon, with the path manager and some files of policy.
func manage(t *testing.T, n *netem.Network, files map[string]string) *daemontest.Daemon {
	t.Helper()
	_, err := n.Client.Sysctl("net.mptcp.pm_type")
	tier.Require(t, err)
	config := daemontest.Config(t)
	config.MPTCPPathManager = true
	for name, text := range files {
		must(t, os.WriteFile(filepath.Join(config.PolicyDir, name), []byte(text), 0o600))
	}
	t.Setenv("NEAT_SOCKET", config.Socket)
	return daemontest.Start(t, config)
}

// sink is a plain MPTCP server that discards what it gets.
func sink(t *testing.T, n *netem.Network) {
	t.Helper()
	var listener net.Listener
	must(t, n.Server.Do(func() (err error) {
		var config net.ListenConfig
		config.SetMultipathTCP(true)
		listener, err = config.Listen(t.Context(), "tcp4", peer)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() { _, _ = io.Copy(io.Discard, conn) }()
		}
	}()
}

func dial(t *testing.T, options ...api.Option) *api.Flow {
	t.Helper()
	flow, err := api.Dial(t.Context(), peer, options...)
	must(t, err)
	t.Cleanup(func() { _ = flow.Close() })
	return flow
}

// on returns the flow's subflow on an interface, or the zero value.
func on(flow *api.Flow, name string) api.Subflow {
	for _, s := range flow.Subflows() {
		if s.Interface == name {
			return s
		}
	}
	return api.Subflow{}
}

func awaitBothPaths(t *testing.T, flow *api.Flow) {
	t.Helper()
	_, err := flow.Write([]byte{0}) // Linux adds no subflow before the first data
	must(t, err)
	eventually(t, flow, "both paths", func() bool { return on(flow, "path0").RTT > 0 && on(flow, "path1").RTT > 0 })
}

// awaitFastPath sends bursts until the slow path is a backup, and nine tenths of the
// data of ten bursts has taken the fast path.
func awaitFastPath(t *testing.T, flow *api.Flow, send func() error) {
	t.Helper()
	eventually(t, flow, "bursts on the fast path", func() bool {
		before := on(flow, "path1").BytesDelivered
		for range 10 {
			must(t, send())
			time.Sleep(burstPause)
		}
		return on(flow, "path1").BytesDelivered-before >= 9*burstSize && on(flow, "path0").Backup
	})
}

func writeBurst(flow *api.Flow) func() error {
	return func() error {
		_, err := flow.Write(make([]byte, burstSize))
		return err
	}
}

func eventually(t *testing.T, flow *api.Flow, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(10 * ms) {
		if time.Since(began) > 20*time.Second {
			t.Fatalf("no %s: %+v, unmet %q", what, flow.Subflows(), flow.Report().Unmet)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
