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
	s := newStage(t, scavenge(t), nil)
	_, keeper := statOf(s.pid)
	descriptors := func() int {
		entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", keeper))
		check(t, err)
		return len(entries)
	}
	conn := s.connect("dial")
	s.do("await-steering", "move", "await-steering", "close")
	expectEnd(t, conn)

	before := descriptors()
	for range 8 {
		s.tell("accept")
		conn, err := net.Dial("tcp", s.answer())
		check(t, err)
		s.expect("done")
		s.do("await-steering", "close")
		expectEnd(t, conn)
		check(t, conn.Close())
	}
	eventually(t, "the keeper has closed what it opened", func() bool { return descriptors() <= before })
	if stderr := s.end(); stderr != "" {
		t.Errorf("stderr has %q", stderr)
	}
}

func TestRunStaysWithWhatTheCommandLeaves(t *testing.T) {
	t.Parallel()
	s := newStage(t, scavenge(t), nil)
	_, keeper := statOf(s.pid)
	s.connect("dial")
	s.do("await-steering")
	s.tell("bequeath")
	s.answer()
	check(t, s.cmd.Wait())
	if stderr, err := io.ReadAll(s.errors); len(stderr) > 0 || err != nil {
		t.Errorf("stderr has %q, and then %v", stderr, err)
	}
	s.do("await-steering")
	s.connect("dial")
	s.do("await-steering")

	eventually(t, "the keeper has left", func() bool { _ = unix.Kill(keeper, unix.SIGTERM); return hasEnded(keeper) })
	s.do("await-release")
}

func TestRunHandsBackAConnectionThatItWasGiven(t *testing.T) {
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

	cmd := scavenge(t)
	cmd.ExtraFiles = []*os.File{file}
	s := newStage(t, cmd, nil)
	s.do("await-steering", "close")
	eventually(t, "it is an ordinary one again", func() bool { return isOrdinary(int(file.Fd())) })
	check(t, file.Close())
	expectEnd(t, peer)
}

func TestRunSaysWhatItCannotControl(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		cmd := runCommand(t, "--json --profile scavenger", self(t), puppetArgument)
		s := newStage(t, cmd, n.Client.StartUnprivileged)
		s.connect("dial-mptcp")
		s.expectWarning("cannot control a connection of", "MPTCP")
		s.do("hide")
		s.expectWarning("cannot control", "as root")
		var report struct {
			Run struct{ Uncontrolled []string }
		}
		check(t, json.Unmarshal([]byte(s.end()), &report))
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
		cmd := runCommand(t, "--deadline 1h --size "+strconv.Itoa(size), self(t), puppetArgument)
		cmd.Env = append(cmd.Env, "NEAT_SOCKET="+d.Socket)
		s := newStage(t, cmd, n.Client.StartUnprivileged)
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

		one := s.connect("dial")
		eventually(t, "the first has the whole size, on ebpf", listed(one, func(f *neatv1.Flow) bool {
			return f.GetSize() == size && f.GetDatapath().GetSend() == "ebpf" && strings.HasPrefix(f.GetGroup(), "run-")
		}))
		s.tell("send " + strconv.Itoa(first))
		_, err := io.CopyN(io.Discard, one, first)
		check(t, err)
		s.expect("done")
		eventually(t, "it has been seen", listed(one, func(f *neatv1.Flow) bool { return f.GetBytesDelivered() >= first }))
		s.do("close")
		expectEnd(t, one)

		two := s.connect("dial")
		eventually(t, "the second has the rest", listed(two, func(f *neatv1.Flow) bool { return f.GetSize() == size-first }))
	})
}

func TestRunEndsWhatPolicyDenies(t *testing.T) {
	t.Parallel()
	rules := t.TempDir()
	check(t, os.WriteFile(rules+"/no.policy", []byte(`{"match": {"profile": {"value": "scavenger"}}, "properties": [[]]}`), 0o600))
	s := newStage(t, runCommand(t, "--profile scavenger --policy-dir "+rules, self(t), puppetArgument), nil)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	s.tell("dial " + listener.Addr().String())
	s.answer() // the reset may come before the dial has returned
	conn, err := listener.Accept()
	check(t, err)
	defer conn.Close()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, unix.ECONNRESET) {
		t.Errorf("the peer saw %v, want a reset", err)
	}
	s.expectWarning("ended a connection of", "denied by no.policy")
	s.end()
	if _ = s.cmd.Wait(); s.cmd.ProcessState.ExitCode() != 125 {
		t.Errorf("the command succeeded, and neat run has %v", s.cmd.ProcessState)
	}
}

func TestRunOutlivesTheKeepersTrouble(t *testing.T) {
	t.Parallel()
	s := newStage(t, runCommand(t, "--profile scavenger --datapath socket", "sh", "-c", `"$@"; exit`, "sh", self(t), puppetArgument), nil)
	_, shell := statOf(s.pid)
	_, keeper := statOf(shell)
	conn := s.connect("dial")
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	s.do("await-steering")

	check(t, unix.Kill(keeper, unix.SIGSTOP))
	s.expectWarning("was stopped")
	s.do("await-steering")

	check(t, unix.Kill(keeper, unix.SIGKILL))
	s.expectWarning("has died")
	s.do("await-steering")
	check(t, s.cmd.Process.Signal(unix.SIGTERM))
	s.do("await-release")
}
