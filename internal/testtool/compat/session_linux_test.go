package compat_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// putPolicy stores a file in the daemon's policy folder, over gRPC.
func (v version) putPolicy(t *testing.T, d daemon, name, text string) {
	t.Helper()
	put := v.start(t, d.socket, "policy", "put", name, "-")
	_, err := io.WriteString(put.stdin, text)
	check(t, err)
	put.finish(0)
}

// dscpPolicy is a policy that marks the flows to a port with DSCP 18.
func dscpPolicy(port string) string {
	return fmt.Sprintf(`{"match": {"port": {"value": %s}}, "properties": {"dscp_value": {"value": 18}}}`, port)
}

// A pathRecord is an entry of "neat cib --json".
type pathRecord struct{ Transport, Remote, Successes string }

func (v version) paths(t *testing.T, d daemon) []pathRecord {
	t.Helper()
	return decode[struct{ Paths []pathRecord }](t, v.run(t, d.socket, "cib", "--json")).Paths
}

// A listedFlow is an entry of "neat flows --json".
type listedFlow struct {
	ID, Origin, Remote, Profile string
	Owner                       struct{ PID int }
	BytesReceived               string `json:"bytes_received"`
	Coupling                    struct{ Members int }
	Outlook                     struct {
		Finish string `json:"projected_finish"`
	}
}

// waitForFlow waits until the daemon lists a flow of the client that satisfies ok.
func (v version) waitForFlow(t *testing.T, d daemon, client *process, what string, ok func(listedFlow) bool) (flow listedFlow) {
	t.Helper()
	client.waitForOutput(what, func() bool {
		flows := decode[struct{ Flows []listedFlow }](t, v.run(t, d.socket, "flows", "--json")).Flows
		return slices.ContainsFunc(flows, func(f listedFlow) bool {
			flow = f
			return f.Owner.PID == client.cmd.Process.Pid && ok(f)
		})
	})
	return flow
}

func TestClientFollowsTheDaemonsPolicyAndReportsTheOutcome(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		marked, denied := echoServer(t), echoServer(t)
		d := p.server.startDaemon(t, daemonDir(t))
		text := dscpPolicy(portOf(t, marked))
		p.client.putPolicy(t, d, "mark.policy", text)
		p.client.putPolicy(t, d, "deny.rego",
			"package neat.deny\n\ndeny contains \"closed for the test\" if input.candidates[_].port == "+portOf(t, denied))
		if got := p.client.run(t, d.socket, "policy", "get", "mark.policy"); string(got) != text {
			t.Errorf("the daemon returned the policy as %q, want %q", got, text)
		}

		client := p.client.start(t, d.socket, "connect", "--json", marked)
		client.echo(randomBytes(1, 100_000))
		if r := client.report(0); r.DSCP != 18 {
			t.Errorf("the flow has DSCP %d, want the policy's 18", r.DSCP)
		}
		waitFor(t, "the daemon's record of the dial", func() bool {
			return slices.Contains(p.client.paths(t, d), pathRecord{"TCP", marked, "1"})
		})

		if r := p.client.start(t, d.socket, "connect", "--json", denied).report(1); !strings.Contains(r.Error, "closed for the test") {
			t.Errorf("the denied dial failed with %q, want the script's reason", r.Error)
		}
	})
}

func TestDaemonListsAndChangesTheClientsFlow(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		address := echoServer(t)
		d := p.server.startDaemon(t, daemonDir(t))
		client := p.client.start(t, d.socket, "connect", "--json", address)
		client.echo(randomBytes(1, 5000))
		flow := p.client.waitForFlow(t, d, client, "the flow's statistics", func(f listedFlow) bool { return f.BytesReceived == "5000" })
		if flow.Origin != "sdk" || flow.Remote != address || flow.Profile != "default" {
			t.Errorf("the daemon lists %+v, want a default flow of the SDK to %s", flow, address)
		}

		p.client.run(t, d.socket, "flows", "set", flow.ID, "--profile", "scavenger")
		client.echo(randomBytes(2, 5000))
		if r := client.report(0); r.Profile != "scavenger" {
			t.Errorf("the flow ended with the profile %q, want scavenger", r.Profile)
		}
		waitFor(t, "the flow to leave the list", func() bool {
			return len(decode[struct{ Flows []listedFlow }](t, p.client.run(t, d.socket, "flows", "--json")).Flows) == 0
		})
	})
}

// The client has no privilege, so it can get the ebpf datapath only by passing its socket.
func TestDaemonAttachesEBPFToAPassedSocket(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		if os.Geteuid() != 0 {
			tier.Require(t, fmt.Errorf("loading eBPF and acting as another user need root: %w", os.ErrPermission))
		}
		address := echoServer(t)
		d := p.server.startDaemon(t, daemonDir(t))
		cmd := p.client.command(t, "neat", d.socket, "connect", "--json", "--profile", "scavenger", "--datapath", "ebpf", address)
		const nobody = 65534
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		client := start(t, cmd)
		client.echo(randomBytes(1, 1<<20))
		if r := client.report(0); r.Datapath.Send != "ebpf" {
			t.Errorf("the flow sent on the datapath %q, want ebpf", r.Datapath.Send)
		}
	})
}

// Two uploads of one group, one from each version, share a link by their priorities of 3 and 1.
// That takes both clients' samples to reach the daemon, and its windows to come back.
func TestGroupSpansBothVersions(t *testing.T) {
	needPrograms(t)
	link := netem.Link{Rate: 20 * netem.Mbps, RTT: 20 * time.Millisecond, Buffer: 40 * time.Millisecond}
	for _, v := range []version{released, current} {
		t.Run(string(v)+" daemon", func(t *testing.T) {
			labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
				var oldBytes, newBytes byteCounter
				oldSink, newSink := sink(t, n, &oldBytes), sink(t, n, &newBytes)
				d := v.startDaemon(t, daemonDir(t))
				upload := func(v version, priority, address string) *process {
					p := v.start(t, d.socket, "connect", "--json", "--datapath", "socket", "--group", "mixed", "--priority", priority, address)
					go fill(p.stdin)
					return p
				}
				clients := []*process{upload(released, "3", oldSink), upload(current, "1", newSink)}
				for _, client := range clients {
					v.waitForFlow(t, d, client, "both members", func(f listedFlow) bool { return f.Coupling.Members == 2 })
				}

				transfer := func(n int64) (oldPart, newPart int64) {
					oldStart, newStart := oldBytes.Load(), newBytes.Load()
					waitFor(t, "the uploads", func() bool {
						oldPart, newPart = oldBytes.Load()-oldStart, newBytes.Load()-newStart
						return oldPart+newPart >= n
					})
					return oldPart, newPart
				}
				transfer(2e6) // Slow start ends.
				oldPart, newPart := transfer(6e6)
				ratio := float64(oldPart) / float64(newPart)
				t.Logf("the shares are %.2f to 1", ratio)
				if ratio < 2 || ratio > 4.5 {
					t.Error("want about 3 to 1")
				}
				for _, client := range clients {
					if g := client.report(0).Group; g.Scope != "daemon" || g.Coupling.Send != "pacing" {
						t.Errorf("%v reports the group %+v, want the daemon's, applied by pacing", client.cmd, g)
					}
				}
			})
		})
	}
}

// A byteCounter counts and discards what is written to it.
type byteCounter struct{ atomic.Int64 }

func (c *byteCounter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

// sink returns the address of a plain TCP server, across the link, that copies all it gets to w.
func sink(t *testing.T, n *netem.Network, w io.Writer) string {
	t.Helper()
	var listener net.Listener
	check(t, n.Server.Do(func() (err error) {
		listener, err = net.Listen("tcp", net.JoinHostPort(netem.ServerIPv4.String(), "0"))
		return err
	}))
	return serve(t, listener, func(conn net.Conn) { _, _ = io.Copy(w, conn) })
}

// fill writes zeros until w is closed.
func fill(w io.Writer) {
	for zeros := make([]byte, 64<<10); ; {
		if _, err := w.Write(zeros); err != nil {
			return
		}
	}
}
