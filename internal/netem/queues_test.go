package netem_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func parse(t *testing.T, text string) netem.Link {
	t.Helper()
	link, err := netem.ParseLink(text)
	must(t, err)
	return link
}

// A load is what was measured of a Cubic flow and of a ping, after the flow's start.
type load struct {
	goodput netem.Rate
	ping    time.Duration
	netem.Stats
}

func loadOf(t *testing.T, n *netem.Network, ends meter.Ends, d netem.Direction) load {
	t.Helper()
	transfer, err := ends.StartPlain(t.Context(), d, meter.Cubic, 0)
	must(t, err)
	time.Sleep(time.Second)
	pings := nextAnswers(t, startPing(t, n), 40)
	end := time.Now()
	must(t, transfer.Stop())
	return load{transfer.Rate(transfer.Start, end), pings.Median(), n.Paths[0].Stats(d)}
}

// On drop-tail, Cubic would queue for hundreds of milliseconds in this buffer.
func TestQueuesKeepCubicShort(t *testing.T) {
	t.Parallel()
	// The labs mostly sleep, so they need not wait for a core each, as t.Parallel would have them.
	var labs sync.WaitGroup
	defer labs.Wait()
	for _, queue := range []string{"codel", "codel,ecn", "fq-codel", "pie", "policer"} {
		link := parse(t, "4/20/1000,queue="+queue)
		labs.Go(func() {
			t.Run(queue, func(t *testing.T) {
				labtest.Run(t, over(link), func(t *testing.T, n *netem.Network) {
					got := loadOf(t, n, meter.FromClient(n), netem.ToClient)
					within(t, "the goodput", got.goodput, link.Rate/4, link.Rate*11/10)
					within(t, "the median RTT", got.ping, link.RTT-ms, link.RTT+80*ms)
					// A ping cannot be marked, so it may be dropped with ECN too.
					if (got.Marked > 0) != link.ECN || got.Marked+got.Overflowed == 0 {
						t.Errorf("%d packets were marked and %d dropped", got.Marked, got.Overflowed)
					}
					// A mark that spoilt the checksum would slow TCP too, as a loss.
					if bad := counter(t, "Ip", "InHdrErrors"); bad != "0" {
						t.Errorf("the client refused %s headers", bad)
					}
				})
			})
		})
	}
}

// counter reads one of the client's SNMP counters.
func counter(t *testing.T, protocol, name string) string {
	t.Helper()
	text, err := os.ReadFile("/proc/self/net/snmp")
	must(t, err)
	var rows [][]string
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, protocol+":") {
			rows = append(rows, strings.Fields(line))
		}
	}
	for i, heading := range rows[0] {
		if heading == name {
			return rows[1][i]
		}
	}
	t.Fatalf("no counter %s", name)
	return ""
}

func TestATraceAndAnUpRateReplaceTheRate(t *testing.T) {
	t.Parallel()
	// One packet every 6 ms is 2 Mbit/s.
	file := filepath.Join(t.TempDir(), "trace")
	must(t, os.WriteFile(file, []byte("6\n"), 0o600))
	link := netem.Link{Rate: 20 * netem.Mbps, Up: 6 * netem.Mbps, RTT: 10 * ms, Buffer: 20 * ms, Trace: file}
	labtest.Run(t, over(link), func(t *testing.T, n *netem.Network) {
		for d, want := range map[netem.Direction]netem.Rate{netem.ToClient: 2 * netem.Mbps, netem.ToServer: link.Up} {
			transfer, err := meter.FromClient(n).StartPlain(t.Context(), d, meter.Cubic, 0)
			must(t, err)
			time.Sleep(time.Second)
			within(t, "the goodput", transfer.Rate(transfer.Start, time.Now()), want*2/5, want*11/10)
			must(t, transfer.Stop())
		}
	})
}

func TestBurstsDelayAnIdleLink(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{Bursts: 10 * ms}), func(t *testing.T, n *netem.Network) {
		// The median of two such waits is 17 ms.
		within(t, "the median RTT", nextAnswers(t, startPing(t, n), 40).Median(), 7*ms, 70*ms)
	})
}

func TestTheNeighbourSharesTheLinkButNotTheInterface(t *testing.T) {
	t.Parallel()
	link := parse(t, "4/10/100")
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}, Neighbour: true}, func(t *testing.T, n *netem.Network) {
		got := loadOf(t, n, meter.FromNeighbour(n), netem.ToClient)
		within(t, "its goodput", got.goodput, link.Rate/2, link.Rate*11/10)
		within(t, "the client's ping beside it", got.ping, link.RTT+link.Buffer/4, link.RTT+2*link.Buffer)
		if segments := counter(t, "Tcp", "InSegs"); segments != "0" {
			t.Errorf("the client received %s TCP segments", segments)
		}
	})
}

func TestLocalTrafficDoesNotCrossTheLink(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{Neighbour: true}, func(t *testing.T, n *netem.Network) {
		captured := n.Paths[0].Capture()
		for _, ends := range []meter.Ends{meter.Local(n), {Client: n.Client, Server: n.Neighbour, Address: n.Paths[0].Neighbour.IPv6}} {
			_, err := ends.Load(t.Context(), meter.Page{{100_000}})
			must(t, err)
		}
		if packets := captured(); len(packets) > 0 {
			t.Errorf("the link carried %+v", packets[0])
		}
	})
}
