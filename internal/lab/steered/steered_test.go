package steered

import (
	"crypto/tls"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestMultipath(t *testing.T) {
	together(t, map[string]func(*testing.T, *netem.Network){
		"a file is steered, and the next dial starts on the fast path": lowLatency,
		"an accepted flow is steered beneath TLS":                      accepted,
		"bulk aggregates, and its scheduler changes":                   bulk,
		"a metered interface is a backup":                              metered,
		"a required interface is the only one":                         pinned,
		"without the path manager":                                     unmanaged,
	})
}

func lowLatency(t *testing.T, n *netem.Network) {
	manage(t, n, nil)
	sink(t, n)
	flow := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.LowLatency))
	if report := flow.Report(); report.Scheduler != api.STTF || report.Interface != "path0" || len(report.Unmet) > 0 {
		t.Fatalf("the report is %+v", report)
	}
	awaitBothPaths(t, flow)
	name := filepath.Join(t.TempDir(), "burst")
	must(t, os.WriteFile(name, make([]byte, burstSize), 0o600))
	awaitFastPath(t, flow, func() error {
		file, err := os.Open(name)
		must(t, err)
		defer file.Close()
		_, err = flow.ReadFrom(file)
		return err
	})
	must(t, flow.Close())
	if len(flow.Subflows()) != 2 || flow.Report().Scheduler != api.STTF {
		t.Errorf("after Close: %+v, %+v", flow.Subflows(), flow.Report())
	}

	next := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.LowLatency))
	if report := next.Report(); report.Interface != "path1" || report.Scheduler != api.STTF {
		t.Errorf("the next dial: %+v", report)
	}
	awaitBothPaths(t, next)
}

func accepted(t *testing.T, n *netem.Network) {
	manage(t, n, nil)
	theirs := daemontest.Config(t) // so that the peer joins the address that is announced
	theirs.MPTCPPathManager = true
	must(t, n.Server.Do(func() error { daemontest.Spawn(t, theirs); return nil }))
	certified := httptest.NewTLSServer(nil)
	defer certified.Close()
	listener, err := api.Listen(t.Context(), "0.0.0.0:9000", api.WithProfile(api.LowLatency), api.WithTLS(certified.TLS), api.WithTransports(api.MPTCP))
	must(t, err)
	defer listener.Close()

	var conn net.Conn
	must(t, n.Server.Do(func() (err error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: netem.ServerIPv4.AsSlice()}} // which both paths reach
		dialer.SetMultipathTCP(true)
		conn, err = dialer.Dial("tcp", net.JoinHostPort(n.Paths[0].Client.IPv4.String(), "9000"))
		return err
	}))
	defer conn.Close()
	var received int64
	ended := make(chan error, 1)
	go func() {
		var err error
		received, err = io.Copy(io.Discard, tls.Client(conn, &tls.Config{InsecureSkipVerify: true}))
		ended <- err
	}()
	flow, err := listener.AcceptFlow()
	must(t, err)
	defer flow.Close()
	awaitBothPaths(t, flow)
	awaitFastPath(t, flow, writeBurst(flow))
	must(t, flow.CloseWrite())
	if err := <-ended; err != nil || received != flow.Stats().BytesWritten {
		t.Errorf("the peer got %d of %d bytes: %v", received, flow.Stats().BytesWritten, err)
	}
}

func bulk(t *testing.T, n *netem.Network) {
	d := manage(t, n, nil)
	sink(t, n)
	flow := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.Bulk))
	awaitBothPaths(t, flow)
	eventually(t, flow, "data on both paths", func() bool {
		_, err := flow.Write(make([]byte, 32<<10))
		must(t, err)
		return min(on(flow, "path0").BytesDelivered, on(flow, "path1").BytesDelivered) > 50_000
	})
	eventually(t, flow, "total that covers both", func() bool { return flow.Stats().BytesDelivered >= flow.Stats().BytesWritten })

	flows := neatv1.NewFlowServiceClient(d.GRPC())
	list, err := flows.ListFlows(t.Context(), &neatv1.ListFlowsRequest{})
	must(t, err)
	listed := list.GetFlows()[0]
	if listed.GetScheduler() != "kernel" || len(listed.GetSubflows()) != 2 || listed.GetSubflows()[1].GetInterface() != "path1" || listed.GetSubflows()[1].GetWindow() == 0 {
		t.Errorf("the daemon lists %v", listed)
	}
	for _, scheduler := range []string{"blest", "sttf"} {
		changed, err := flows.UpdateFlow(t.Context(), &neatv1.UpdateFlowRequest{Id: listed.GetId(), Scheduler: scheduler})
		if err != nil || changed.GetFlow().GetScheduler() != scheduler {
			t.Fatalf("after the change: %v, %v", changed, err)
		}
	}
	awaitFastPath(t, flow, writeBurst(flow))
	must(t, flow.SetProfile(api.Bulk))
	if flow.Report().Scheduler != api.KernelScheduler || on(flow, "path0").Backup {
		t.Errorf("back in bulk: %+v, %+v", flow.Report(), flow.Subflows())
	}
}

func metered(t *testing.T, n *netem.Network) {
	example, err := os.ReadFile("../../../examples/policy/metered_backup.policy")
	must(t, err)
	manage(t, n, map[string]string{
		"metered_backup.policy": string(example),
		"path1.cib":             `{"root": true, "expire": -1, "properties": {"interface": {"value": "path1"}, "metered": {"value": true}}}`,
	})
	sink(t, n)
	flow := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.LowLatency))
	awaitBothPaths(t, flow)
	send := func() { must(t, writeBurst(flow)()); time.Sleep(burstPause) }
	for range 25 {
		send()
	}
	if spare := on(flow, "path1"); spare.BytesDelivered > 100 || !spare.Backup {
		t.Errorf("the metered path, though the quicker: %+v", spare)
	}
	n.Paths[0].Cut()
	eventually(t, flow, "data on the backup", func() bool { send(); return on(flow, "path1").BytesDelivered > burstSize })
}

func pinned(t *testing.T, n *netem.Network) {
	manage(t, n, nil)
	sink(t, n)
	flow := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.Bulk), api.WithInterface("path0"))
	must(t, writeBurst(flow)())
	awaitBothPaths(t, dial(t, api.Prefer(api.Multipath), api.WithProfile(api.Bulk))) // by now the first flow would have had both paths too
	if subflows := flow.Subflows(); len(subflows) != 1 || subflows[0].Interface != "path0" {
		t.Errorf("the subflows are %+v", subflows)
	}
}

func unmanaged(t *testing.T, n *netem.Network) {
	const remedy = "--mptcp-path-manager"
	t.Setenv("NEAT_SOCKET", daemontest.Start(t, daemontest.Config(t)).Socket)
	sink(t, n)
	flow := dial(t, api.Prefer(api.Multipath), api.WithProfile(api.LowLatency))
	if report := flow.Report(); report.Scheduler != api.KernelScheduler || !strings.Contains(strings.Join(report.Unmet, "\n"), remedy) {
		t.Errorf("the report is %+v", report)
	}
	_, dialErr := api.Dial(t.Context(), peer, api.WithScheduler(api.STTF))
	_, listenErr := api.Listen(t.Context(), ":9000", api.WithScheduler(api.STTF))
	for _, err := range []error{dialErr, listenErr, flow.Update(api.WithScheduler(api.LowestRTT))} {
		if err == nil || !strings.Contains(err.Error(), remedy) {
			t.Errorf("with a required scheduler: %v", err)
		}
	}
	must(t, writeBurst(flow)())
}
