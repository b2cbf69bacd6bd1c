package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/labtest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func expectEnd(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); err != nil {
		t.Fatalf("the connection has not ended: %v", err)
	}
}

func TestRunFollowsAConnectionAndLetsItClose(t *testing.T) {
	t.Parallel()
	p := startProgram(t, scavengerCommand(t), nil)
	_, helper := statOf(p.pid)
	descriptors := func() int {
		entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", helper))
		check(t, err)
		return len(entries)
	}
	conn := p.connect("dial")
	p.do("await-control", "renumber", "await-control", "close")
	expectEnd(t, conn)

	before := descriptors()
	for range 8 {
		p.send("accept")
		conn, err := net.Dial("tcp", p.answer())
		check(t, err)
		p.expect("done")
		p.do("await-control", "close")
		expectEnd(t, conn)
		check(t, conn.Close())
	}
	eventually(t, "the helper has closed what it opened", func() bool { return descriptors() <= before })
	if stderr := p.end(); stderr != "" {
		t.Errorf("stderr has %q", stderr)
	}
}

func TestRunControlsAChildThatOutlivesTheCommand(t *testing.T) {
	t.Parallel()
	p := startProgram(t, scavengerCommand(t), nil)
	_, helper := statOf(p.pid)
	p.connect("dial")
	p.do("await-control")
	p.send("pass-to-child")
	p.answer()
	check(t, p.cmd.Wait())
	if stderr, err := io.ReadAll(p.errors); len(stderr) > 0 || err != nil {
		t.Errorf("stderr has %q, and then %v", stderr, err)
	}
	p.do("await-control")
	p.connect("dial")
	p.do("await-control")

	eventually(t, "the helper has left", func() bool { _ = unix.Kill(helper, unix.SIGTERM); return hasEnded(helper) })
	p.do("await-release")
}

func TestRunRestoresAnInheritedConnection(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	conn, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	file, err := conn.(*net.TCPConn).File()
	check(t, errors.Join(err, conn.Close()))
	peer, err := listener.Accept()
	check(t, err)
	defer peer.Close()

	cmd := scavengerCommand(t)
	cmd.ExtraFiles = []*os.File{file}
	p := startProgram(t, cmd, nil)
	p.do("await-control", "close")
	eventually(t, "the socket has its old options again", func() bool { return isOrdinary(int(file.Fd())) })
	check(t, file.Close())
	expectEnd(t, peer)
}

func TestRunSaysWhatItCannotControl(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		cmd := runCommand(t, "--json --profile scavenger", self(t), testProgramArgument)
		p := startProgram(t, cmd, n.Client.StartUnprivileged)
		p.connect("dial-mptcp")
		p.expectWarning("cannot control a connection of", "MPTCP")
		p.do("forbid-ptrace")
		p.expectWarning("cannot control", "as root")
		var report struct {
			Run struct{ Uncontrolled []string }
		}
		check(t, json.Unmarshal([]byte(p.end()), &report))
		if len(report.Run.Uncontrolled) != 2 {
			t.Errorf("the report has %q", report.Run.Uncontrolled)
		}
	})
}

func TestRunMeetsOneDeadlineThroughTheDaemon(t *testing.T) {
	t.Parallel()
	daemontest.NeedRoot(t)
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		const size, first = 50_000_000, 2_000_000
		d := daemontest.Start(t, daemontest.Config(t))
		cmd := runCommand(t, "--deadline 1h --size "+strconv.Itoa(size), self(t), testProgramArgument)
		cmd.Env = append(cmd.Env, "NEAT_SOCKET="+d.Socket)
		p := startProgram(t, cmd, n.Client.StartUnprivileged)
		client := neatv1.NewFlowServiceClient(d.GRPC())
		listed := func(conn net.Conn, wanted func(*neatv1.Flow) bool) func() bool {
			return func() bool {
				list, err := client.ListFlows(t.Context(), &neatv1.ListFlowsRequest{})
				check(t, err)
				for _, flow := range list.GetFlows() {
					if flow.GetLocal() == conn.RemoteAddr().String() {
						return wanted(flow)
					}
				}
				return false
			}
		}

		one := p.connect("dial")
		eventually(t, "the first has the whole size, on ebpf", listed(one, func(f *neatv1.Flow) bool {
			return f.GetSize() == size && f.GetDatapath().GetSend() == "ebpf" && strings.HasPrefix(f.GetGroup(), "run-")
		}))
		p.send("send " + strconv.Itoa(first))
		_, err := io.CopyN(io.Discard, one, first)
		check(t, err)
		p.expect("done")
		eventually(t, "the daemon has counted the bytes", listed(one, func(f *neatv1.Flow) bool { return f.GetBytesDelivered() >= first }))
		p.do("close")
		expectEnd(t, one)

		two := p.connect("dial")
		eventually(t, "the second has the rest", listed(two, func(f *neatv1.Flow) bool { return f.GetSize() == size-first }))
	})
}

func TestRunEndsWhatPolicyDenies(t *testing.T) {
	t.Parallel()
	rules := t.TempDir()
	check(t, os.WriteFile(rules+"/no.policy", []byte(`{"match": {"profile": {"value": "scavenger"}}, "properties": [[]]}`), 0o600))
	p := startProgram(t, runCommand(t, "--profile scavenger --policy-dir "+rules, self(t), testProgramArgument), nil)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	p.send("dial " + listener.Addr().String())
	p.answer() // the reset may come before the dial has returned
	conn, err := listener.Accept()
	check(t, err)
	defer conn.Close()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, unix.ECONNRESET) {
		t.Errorf("the peer saw %v, want a reset", err)
	}
	p.expectWarning("ended a connection of", "denied by no.policy")
	p.end()
	if _ = p.cmd.Wait(); p.cmd.ProcessState.ExitCode() != 125 {
		t.Errorf("the command succeeded, and neat run has %v", p.cmd.ProcessState)
	}
}

func TestRunOutlivesTheHelpersTrouble(t *testing.T) {
	t.Parallel()
	p := startProgram(t, runCommand(t, "--profile scavenger --datapath socket", "sh", "-c", `"$@"; exit`, "sh", self(t), testProgramArgument), nil)
	_, shell := statOf(p.pid)
	_, helper := statOf(shell)
	conn := p.connect("dial")
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	p.do("await-control")

	check(t, unix.Kill(helper, unix.SIGSTOP))
	p.expectWarning("was stopped")
	p.do("await-control")

	check(t, unix.Kill(helper, unix.SIGKILL))
	p.expectWarning("has died")
	p.do("await-control")
	check(t, p.cmd.Process.Signal(unix.SIGTERM))
	p.do("await-release")
}
