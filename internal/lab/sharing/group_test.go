package sharing

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

const (
	window = time.Second
	// A test ends as soon as it sees the shares, so only a failure takes this long.
	waitTimeout = 20 * time.Second
)

// threeToOne waits for a whole window, from now on, in which the flows share about 3:1
// and use at least half the link.
func threeToOne(t *testing.T, major, minor *meter.Sink) {
	t.Helper()
	began := time.Now()
	for time.Sleep(window); ; time.Sleep(window / 10) {
		now := time.Now()
		more, less := major.Rate(now.Add(-window), now), minor.Rate(now.Add(-window), now)
		if more >= 2*less && more <= 4*less && more+less >= link.Rate/2 {
			return
		}
		if now.Sub(began) > waitTimeout {
			labtest.Timingf(t, "the flows have %v and %v after %v, want 3 to 1", more, less, waitTimeout)
			return
		}
	}
}

// takeTurns gives each flow the larger share in turn, which uncoupled flows would not
// do by chance.
func takeTurns(t *testing.T, flows [2]*api.Flow, sinks [2]*meter.Sink) {
	t.Helper()
	for major := range flows {
		must(t, flows[major].SetPriority(3))
		must(t, flows[1-major].SetPriority(1))
		threeToOne(t, sinks[major], sinks[1-major])
	}
}

func TestAGroupSharesByPriority(t *testing.T) {
	t.Parallel()
	together(t, map[string]labTest{
		"rwnd": dialled(ccc.ReceiveWindow), "pacing": dialled(ccc.Pacing), "ebpf": dialled(ccc.EBPF),
		"accepted": accepted, "two processes": twoProcesses,
	})
}

func dialled(datapath ccc.Datapath) labTest {
	return func(t *testing.T, n *netem.Network) {
		first, a := dial(t, n, datapath, api.WithGroup("pair"))
		second, b := dial(t, n, datapath, api.WithGroup("pair"))
		takeTurns(t, [2]*api.Flow{first, second}, [2]*meter.Sink{&a.Sink, &b.Sink})
		report := first.Report()
		if coupling := []ccc.Datapath{report.SendCoupling, report.ReceiveCoupling}; report.GroupMembers != 2 || coupling[0] != datapath && coupling[1] != datapath {
			t.Errorf("%d members coupled by %q, want 2 by %s", report.GroupMembers, coupling, datapath)
		}
	}
}

// accepted has NEAT listen on the client host, and send to plain sockets on the other.
func accepted(t *testing.T, n *netem.Network) {
	_, options := on(t, ccc.Pacing, api.WithGroup("served"))
	listener, err := api.Listen(t.Context(), netip.AddrPortFrom(n.Paths[0].Client.IPv4, 0).String(), options...)
	must(t, err)
	defer listener.Close()
	var running sync.WaitGroup
	defer running.Wait()
	flows, sinks := [2]*api.Flow{}, [2]*meter.Sink{{}, {}}
	for i := range flows {
		var peer net.Conn
		must(t, n.Server.Do(func() (err error) {
			peer, err = meter.Dial(t.Context(), listener.Addr().String(), meter.Cubic)
			return err
		}))
		defer peer.Close()
		flows[i], err = listener.AcceptFlow()
		must(t, err)
		defer meter.Abort(flows[i])
		running.Go(func() { _ = meter.Send(flows[i]) })
		running.Go(func() { _, _ = io.Copy(sinks[i], peer) })
	}
	takeTurns(t, flows, sinks)
}

const memberRole = "group-member"

// TestMain lets this binary be a member that uploads until it is killed.
func TestMain(m *testing.M) {
	if netem.Role() != memberRole {
		os.Exit(m.Run())
	}
	priority, _ := strconv.ParseFloat(os.Args[2], 64)
	// On a busy machine the daemon may take longer to load eBPF than a client waits for it.
	flow, err := api.Dial(context.Background(), os.Args[1], api.WithGroup("pair"), api.WithPriority(priority), withDatapath("socket"))
	if err == nil {
		// Only a member of a failing test lives long enough to say this.
		time.AfterFunc(waitTimeout/2, func() {
			r := flow.Report()
			fmt.Fprintf(os.Stderr, "priority %g of %d members in the %s, coupled by %q, unmet %q\n", r.Priority, r.GroupMembers, r.GroupScope, r.SendCoupling, r.Unmet)
		})
		err = meter.Send(flow)
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func twoProcesses(t *testing.T, n *netem.Network) {
	daemon := daemontest.Start(t, daemontest.Config(t))
	member := func(priority string) *meter.Transfer {
		return start(t, n, netem.ToServer, func(ctx context.Context, address string, _ io.Writer) error {
			cmd := netem.Self(ctx, memberRole, address, priority)
			cmd.Env, cmd.Stderr = append(cmd.Env, "NEAT_SOCKET="+daemon.Socket), t.Output()
			if err := n.Client.StartUnprivileged(cmd); err != nil {
				return err
			}
			return cmd.Wait()
		})
	}
	// Of two uncoupled flows, the latecomer would be the smaller.
	middle, large := member("3"), member("9")
	threeToOne(t, &large.Sink, &middle.Sink)

	// A member that is killed leaves its share to the rest.
	must(t, large.Stop())
	threeToOne(t, &middle.Sink, &member("1").Sink)
}
