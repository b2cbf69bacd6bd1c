package netem_test

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

// A busy machine only ever makes packets later, so the bounds in these tests
// are tight on one side and wide on the other.

const ms = time.Millisecond

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func over(links ...netem.Link) netem.Topology { return netem.Topology{Links: links} }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// within checks a timing figure.
func within[T ~int64](t *testing.T, what string, got, low, high T) {
	t.Helper()
	if got < low || got > high {
		labtest.Timingf(t, "%s is %v, want %v to %v", what, got, low, high)
	}
}

func startPing(t *testing.T, n *netem.Network) *meter.Pinger {
	t.Helper()
	p, err := meter.StartPing(n, netem.ServerIPv6)
	must(t, err)
	t.Cleanup(func() { p.Stop() })
	return p
}

// nextAnswers waits for answers to count pings sent from now on.
func nextAnswers(t *testing.T, p *meter.Pinger, count int) meter.Pings {
	t.Helper()
	for start := time.Now(); time.Since(start) < 20*time.Second; time.Sleep(meter.PingInterval) {
		if answered := p.Pings().Between(start, time.Now()).Answered(); len(answered) >= count {
			return answered
		}
	}
	t.Fatal("the pings are not answered")
	return nil
}

func TestDelayAndJitterFollowTheLink(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{RTT: 40 * ms}), func(t *testing.T, n *netem.Network) {
		p := startPing(t, n)
		within(t, "the lowest RTT", nextAnswers(t, p, 25).Percentile(0), 39*ms, 50*ms)

		must(t, n.Paths[0].SetLink(netem.Link{RTT: 100 * ms}))
		within(t, "the lowest RTT after the change", nextAnswers(t, p, 25).Percentile(0), 99*ms, 110*ms)

		must(t, n.Paths[0].SetLink(netem.Link{Jitter: 20 * ms}))
		within(t, "the median RTT with jitter", nextAnswers(t, p, 25).Median(), 10*ms, 60*ms)
	})
}

func TestRateAndBufferLimitTCP(t *testing.T) {
	t.Parallel()
	link := netem.Link{Rate: 8 * netem.Mbps, RTT: 10 * ms, Buffer: 60 * ms}
	for name, d := range map[string]netem.Direction{"up": netem.ToServer, "down": netem.ToClient} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, over(link), func(t *testing.T, n *netem.Network) {
				transfer, err := meter.StartTransfer(t.Context(), n, d, meter.Reno, meter.Plain(meter.Reno))
				must(t, err)
				pings := nextAnswers(t, startPing(t, n), 100)
				end := time.Now()
				must(t, transfer.Stop())

				within(t, "the goodput", transfer.Rate(transfer.Start, end), link.Rate/2, link.Rate*11/10)
				within(t, "the median RTT", pings.Median(), link.RTT+link.Buffer/4, link.RTT+2*link.Buffer)
				if n.Paths[0].Stats(d).Overflowed == 0 {
					t.Error("the buffer never overflowed")
				}
			})
		})
	}
}

func TestLossDropsPackets(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{Loss: 0.3}), func(t *testing.T, n *netem.Network) {
		p := startPing(t, n)
		answered := nextAnswers(t, p, 30)
		first, last := answered[0], answered[len(answered)-1]
		sent := p.Stop().Between(first.Sent, last.Sent)
		if percent := 100 * len(answered) / len(sent); percent < 30 || percent > 70 {
			t.Errorf("%d%% of the pings were answered, want 30 to 70", percent)
		}
	})
}

func TestCutLosesEverythingUntilRestored(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{RTT: 100 * ms}), func(t *testing.T, n *netem.Network) {
		path, p := n.Paths[0], startPing(t, n)
		nextAnswers(t, p, 1)

		path.Cut()
		before := path.Stats(netem.ToClient).Delivered
		time.Sleep(300 * ms)
		if got := path.Stats(netem.ToClient).Delivered - before; got > 0 {
			t.Errorf("%d packets crossed the cut", got)
		}

		path.Restore()
		nextAnswers(t, p, 1)
	})
}

func TestADetourHasItsOwnDelayAndRate(t *testing.T) {
	t.Parallel()
	link, other := netem.Link{Rate: 8 * netem.Mbps, RTT: 10 * ms, Buffer: 50 * ms}, netem.Link{Rate: netem.Mbps, RTT: 100 * ms, Buffer: time.Second}
	labtest.Run(t, over(link), func(t *testing.T, n *netem.Network) {
		var handshake time.Duration
		transfer, err := meter.StartTransfer(t.Context(), n, netem.ToClient, meter.Cubic, meter.Over(func(ctx context.Context, address string) (net.Conn, error) {
			if err := n.Paths[0].SetDetour(netip.MustParseAddrPort(address).Port(), other); err != nil {
				return nil, err
			}
			defer func(start time.Time) { handshake = time.Since(start) }(time.Now())
			return meter.Dial(ctx, address, meter.Cubic)
		}))
		must(t, err)
		time.Sleep(time.Second)
		within(t, "the ping beside it", nextAnswers(t, startPing(t, n), 20).Percentile(0), link.RTT-ms, other.RTT-ms)
		within(t, "its goodput", transfer.Rate(transfer.Start, time.Now()), 1, other.Rate)
		must(t, transfer.Stop())
		within(t, "its handshake", handshake, other.RTT-ms, time.Minute)
	})
}
