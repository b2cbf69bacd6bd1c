//go:build linux

package daemon_test

import (
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func terminate(t *testing.T, d *daemontest.Process) {
	t.Helper()
	d.Signal(syscall.SIGTERM)
	await(t, "the drain", func() bool { return strings.Contains(d.Output(), "draining") })
}

func exitsCleanly(t *testing.T, d *daemontest.Process) {
	t.Helper()
	if code := d.Wait(); code != 0 {
		t.Errorf("exit code %d:\n%s", code, d.Output())
	}
}

func TestDrainLetsFlowsFinish(t *testing.T) {
	address, _ := echoServer(t)
	config := daemontest.Config(t)
	write(t, config.PolicyDir, "deny.policy", `{"match": {"port": {"value": 9}}, "properties": [[]]}`)
	d := daemontest.Spawn(t, config, "--drain-timeout=1h")
	d.Signal(syscall.SIGHUP)
	carried, err := dial(t, d.GRPC(), address)
	check(t, err)
	terminate(t, d)

	carried.echoes(t)
	await(t, "new flows to be refused", func() bool {
		_, err := neatv1.NewFlowServiceClient(d.GRPC()).ListFlows(t.Context(), &neatv1.ListFlowsRequest{})
		return err != nil
	})
	t.Setenv("NEAT_SOCKET", d.Socket)
	if explanation, err := api.Explain(t.Context(), "127.0.0.1:9"); err != nil || len(explanation.Candidates) > 0 {
		t.Errorf("during the drain the rules gave %v, %v", explanation, err)
	}
	own, err := api.Dial(t.Context(), address)
	check(t, err)
	defer own.Close()

	check(t, carried.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_CloseWrite{CloseWrite: &neatv1.CloseWrite{}}}))
	for err == nil {
		_, err = carried.Recv()
	}
	if !errors.Is(err, io.EOF) {
		t.Errorf("the flow ended with %v", err)
	}
	exitsCleanly(t, d) // though the SDK's flow is open

	_, err = own.Write([]byte("x"))
	check(t, err)
	_, err = own.Read(make([]byte, 1))
	check(t, err)

	paths, err := neatv1.NewCibServiceClient(daemontest.Spawn(t, config).GRPC()).GetCib(t.Context(), &neatv1.GetCibRequest{})
	check(t, err)
	contains(t, paths.String(), address)
}

func TestDrainIsCutShort(t *testing.T) {
	for name, limit := range map[string]string{"by its limit": "50ms", "by a second signal": "1h"} {
		t.Run(name, func(t *testing.T) {
			address, endings := echoServer(t)
			d := daemontest.Spawn(t, daemontest.Config(t), "--drain-timeout="+limit)
			flow, err := dial(t, d.GRPC(), address)
			check(t, err)
			flow.echoes(t)
			if terminate(t, d); limit == "1h" {
				d.Signal(syscall.SIGINT)
			}
			exitsCleanly(t, d)
			if err := <-endings; !errors.Is(err, syscall.ECONNRESET) {
				t.Errorf("the peer saw %v, not a reset", err)
			}
		})
	}
}

func TestNotifiesTheServiceManager(t *testing.T) {
	config := daemontest.Config(t)
	manager, err := net.ListenPacket("unixgram", filepath.Join(filepath.Dir(config.Socket), "notify"))
	check(t, err)
	defer manager.Close()
	check(t, manager.SetDeadline(time.Now().Add(time.Minute)))
	hears := func(want string) {
		t.Helper()
		message := make([]byte, 64)
		if n, _, err := manager.ReadFrom(message); string(message[:n]) != want {
			t.Fatalf("heard %q and %v, want %s", message[:n], err, want)
		}
	}
	cmd := daemontest.Command("--policy-dir", config.PolicyDir, "--state-dir", config.StateDir)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+manager.LocalAddr().String(), "NEAT_SOCKET="+config.Socket)
	d := daemontest.Launch(t, cmd)
	hears("READY=1")
	if d.Socket != config.Socket {
		t.Errorf("it listens on %s, and not where NEAT_SOCKET says", d.Socket)
	}
	answers(t, d.Instance)
	d.Signal(syscall.SIGTERM)
	hears("STOPPING=1")
	exitsCleanly(t, d)
}
