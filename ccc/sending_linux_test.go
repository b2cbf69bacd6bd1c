package ccc_test

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/wait"
)

// A sharedRecorder's window also moves between its samples, as a group member's does.
type sharedRecorder struct{ *recorder }

func (r sharedRecorder) Window(time.Duration) ccc.Bytes { return ccc.Bytes(r.window.Load()) }

func (sharedRecorder) Leave() {}

// onSendingDatapaths runs f for ebpf and for pacing, with a plan that lacks only its
// controller.
func onSendingDatapaths(t *testing.T, link netem.Link, f func(*testing.T, *netem.Network, ccc.Plan)) {
	t.Helper()
	t.Parallel()
	t.Run("ebpf", func(t *testing.T) {
		withEBPF(t, link, func(t *testing.T, n *netem.Network) { f(t, n, ccc.Plan{EBPF: true}) })
	})
	t.Run("pacing", func(t *testing.T) {
		t.Parallel()
		labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) { f(t, n, ccc.Plan{}) })
	})
}

func medianRTT(samples []ccc.Sample) time.Duration {
	var rtts []time.Duration
	for _, s := range samples {
		if s.RTT > 0 {
			rtts = append(rtts, s.RTT)
		}
	}
	if slices.Sort(rtts); len(rtts) == 0 {
		return 0
	}
	return rtts[len(rtts)/2]
}

func TestAFractionOfASegmentSlowsAFlowWithoutDelayedACKs(t *testing.T) {
	onSendingDatapaths(t, roomy, func(t *testing.T, n *netem.Network, plan ccc.Plan) {
		// The peer acknowledges its first segments at once, so those must pass.
		controller := newRecorder(20 * segment)
		plan.Send = sharedRecorder{controller}
		flow := startPlan(t, n, netem.ToServer, plan)
		wait.Until(t, "a start", func() bool { return tcpInfo(t, flow.conn).Delivered > 100 })

		const window = 2 * segment / 3
		controller.window.Store(window)
		want := netem.RateOf(window, longRTT)
		// On pacing, the flow takes over a second to reach the new rate.
		if got, ok := settledRate(flow.Transfer, 2*time.Second, time.Second, func(r netem.Rate) bool { return r >= want*7/10 && r <= want*13/10 }); !ok {
			labtest.Timingf(t, "the rate is %v, want %v", got, want)
		}
		if rtt := medianRTT(controller.during(0, time.Second)); rtt == 0 || rtt > longRTT+15*time.Millisecond {
			labtest.Timingf(t, "the RTT seems to be %v", rtt)
		}
	})
}

func TestTheSmallestWindowOpensAgainSoon(t *testing.T) {
	onSendingDatapaths(t, roomy, func(t *testing.T, n *netem.Network, plan ccc.Plan) {
		controller := newRecorder(1)
		plan.Send = sharedRecorder{controller}
		flow := startPlan(t, n, netem.ToServer, plan)
		var sent uint32
		var since time.Time
		wait.Until(t, "a pause that outlasts the polling of an idle flow", func() bool {
			if now := tcpInfo(t, flow.conn).Data_segs_out; now != sent {
				sent, since = now, time.Now()
			}
			return sent > 0 && time.Since(since) > 1200*time.Millisecond
		})
		controller.window.Store(40 * segment)
		wait.Until(t, "the flow is back", func() bool { return tcpInfo(t, flow.conn).Data_segs_out > sent+20 })
		pauses := map[bool]time.Duration{true: 2 * time.Second, false: 4 * time.Second}[plan.EBPF]
		if took := time.Since(since); took > pauses+time.Second {
			labtest.Timingf(t, "it was back %v after the pause began, want %v", took, pauses)
		}
	})
}

func TestAnUntrustedWindowRestartsAfterAnIdleTime(t *testing.T) {
	withEBPF(t, roomy, func(t *testing.T, n *netem.Network) {
		conn, peer := connect(t, n)
		control, err := ccc.Plan{Send: fixedWindow(60 * segment), EBPF: true, AtMostReno: true}.Start(conn)
		must(t, err)
		defer control.Abandon()
		data := make([]byte, 300*segment)
		must(t, conn.SetWriteBuffer(2*len(data)))
		_, err = conn.Write(data)
		must(t, err)
		_, err = io.ReadFull(peer, data)
		must(t, err)
		wait.Until(t, "the flow is idle", func() bool {
			info := tcpInfo(t, conn)
			return info.Unacked == 0 && info.Last_data_sent > info.Rto/1000+50
		})
		before := tcpInfo(t, conn).Snd_cwnd

		// With no acknowledgements, the peer gets only the first window.
		n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.Direction == netem.ToServer })
		_, err = conn.Write(data)
		must(t, err)
		must(t, peer.SetReadDeadline(time.Now().Add(4*longRTT)))
		got, _ := io.ReadFull(peer, data) // it ends at the deadline
		// The packet that ends the idle time is already made, and holds up to four segments.
		if before < 30 || got == 0 || got > 14*segment {
			t.Errorf("a window of %d segments restarted with %d, want 10", before, got/segment)
		}
	})
}
