package meter

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSinkRates(t *testing.T) {
	var s Sink
	start := time.Unix(1, 0)
	for i := range 1000 {
		s.add(start.Add(time.Duration(i)*time.Millisecond), 125)
	}
	s.add(start.Add(2500*time.Millisecond), 250000)

	var got []netem.Rate
	for from := start; len(got) < 3; from = from.Add(time.Second) {
		got = append(got, s.Rate(from, from.Add(time.Second)))
	}
	if want := []netem.Rate{netem.Mbps, 0, 2 * netem.Mbps}; !slices.Equal(got, want) {
		t.Errorf("rates %v, want %v", got, want)
	}
}

func TestPercentileIgnoresUnansweredPings(t *testing.T) {
	pings := Pings{{RTT: 40}, {}, {RTT: 10}, {}, {RTT: 30}, {RTT: 20}}
	for percent, want := range map[float64]time.Duration{0: 10, 50: 20, 51: 30, 100: 40} {
		if got := pings.Percentile(percent); got != want {
			t.Errorf("percentile %v is %v, want %v", percent, got, want)
		}
	}
}

func TestTransferReportsFailures(t *testing.T) {
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		refusal := errors.New("no dial today")
		refuse := func(context.Context, string, io.Writer) error { return refusal }
		if _, err := StartTransfer(t.Context(), n, netem.ToClient, Reno, refuse); !errors.Is(err, refusal) {
			t.Errorf("a client that cannot connect: %v", err)
		}

		_, err := StartTransfer(t.Context(), n, netem.ToClient, "nonesuch", Plain(Reno))
		if err == nil || !strings.Contains(err.Error(), "nonesuch") {
			t.Errorf("an unknown algorithm: %v", err)
		}

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		transfer, err := StartTransfer(ctx, n, netem.ToClient, Reno, Plain(Reno))
		if err != nil {
			t.Fatal(err)
		}
		cancel()
		if err := transfer.Stop(); !errors.Is(err, context.Canceled) {
			t.Errorf("a transfer that ended early: %v", err)
		}
	})
}
