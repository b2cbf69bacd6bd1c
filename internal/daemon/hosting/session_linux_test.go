package hosting

import (
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestAnEditIsInForceForTheNextDial(t *testing.T) {
	d, address, closed := named(t, ""), echoServer(t), folder(t, "closed.policy", denyAll)
	for range 20 {
		check(t, dial(t, address).Close())
		check(t, d.load(closed))
		mentions(t, dialError(t, address), "closed.policy")
		check(t, d.load(""))
	}
}

func TestOutcomesAreReported(t *testing.T) {
	d, address := named(t, ""), echoServer(t)
	dial(t, address)
	explanation, err := api.Explain(t.Context(), address) // behind the report, in one session
	check(t, err)
	equal(t, "standing", explanation.Candidates[0].Standing, "working")
	equal(t, "the user's records", len(d.config.Memory.Paths(peer.Self().UID, time.Now())), 1)
}

func listedFlow(t *testing.T, d *daemon) flows.Snapshot {
	t.Helper()
	wait.Until(t, "one flow was listed", func() bool { return len(d.list()) == 1 })
	return d.list()[0]
}

func TestAFlowIsListedAndSteered(t *testing.T) {
	d, address := named(t, folder(t, "a.policy", `{"match": {"profile": {"value": "low-latency"}}, "properties": [[]]}`)), echoServer(t)
	events, stop := d.config.Flows.Watch(root)
	defer stop()
	flow := dial(t, address)
	listed := listedFlow(t, d)
	equal(t, "owner", listed.Owner, peer.Self())
	equal(t, "origin", listed.Origin, flows.SDK)
	equal(t, "addresses", listed.Target+listed.Local, address+flow.LocalAddr().String())
	ping(t, flow)
	wait.Until(t, "statistics were fresh", func() bool { return d.list()[0].BytesRead == 4 })

	steer := func(change session.Change) error {
		_, err := d.config.Flows.Update(t.Context(), root, listed.ID, change)
		return err
	}
	deadline := time.UnixMilli(4_000_000_000_123)
	check(t, steer(session.Change{Profile: "scavenger", Priority: 2.5}))
	mentions(t, steer(session.Change{Deadline: deadline}), "needs the size")
	check(t, steer(session.Change{Deadline: deadline, Size: 1 << 20}))
	mentions(t, steer(session.Change{Profile: "low-latency"}), "a.policy")
	mentions(t, steer(session.Change{Profile: "fast"}), "unknown profile")
	mentions(t, steer(session.Change{Priority: -1}), "no weight")
	equal(t, "the flow's controller", flow.Report().Controller, "deadline")
	mentions(t, flow.Report().Unmet, "priority")

	ping(t, flow)
	check(t, flow.Close())
	equal(t, "the first event", (<-events).Kind, flows.Opened)
	last := <-events
	equal(t, "the second", last.Kind, flows.Closed)
	equal(t, "final bytes", last.BytesWritten, 8)
	equal(t, "profile", last.Profile, "scavenger")
	equal(t, "priority", last.Priority, 2.5)
	equal(t, "deadline", last.Deadline, deadline)
	equal(t, "size", last.Size, 1<<20)
	wantIs(t, steer(session.Change{Priority: 1}), flows.ErrNotFound)
}

func TestAStoppedProgramStallsNobodyAndAKilledOneVanishes(t *testing.T) {
	d, address := named(t, ""), echoServer(t)
	client := startClient(t)
	mentions(t, client.dial(address), "won")
	equal(t, "owner", listedFlow(t, d).Owner.PID, client.cmd.Process.Pid)

	client.stop()
	ping(t, dial(t, address))
	wait.Until(t, "one was listed as it last was, and the other afresh", func() bool {
		listed := d.list()
		return len(listed) == 2 && listed[0].Target == address && listed[1].BytesRead == 4
	})
	client.kill()
	equal(t, "owner", listedFlow(t, d).Owner.PID, peer.Self().PID)
}

func TestDialsChangesAndListingsAtOnce(t *testing.T) {
	d, address := named(t, ""), echoServer(t)
	var all sync.WaitGroup
	for range 24 {
		all.Go(func() {
			for range 5 {
				flow, err := api.Dial(t.Context(), address)
				if err != nil {
					t.Error(err)
					return
				}
				if listed := d.list(); len(listed) > 0 { // any flow, which may be closing
					_, _ = d.config.Flows.Update(t.Context(), root, listed[0].ID, session.Change{Profile: "scavenger"})
				}
				equal(t, "the error of a change", flow.SetProfile(api.LowLatency), nil)
				_ = flow.Close()
			}
		})
	}
	all.Wait()
	wait.Until(t, "no flow was listed", func() bool { return len(d.list()) == 0 })
}
