package sharing

import (
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestADeadlineIsMetWhereAScavengerFallsShort(t *testing.T) {
	t.Parallel()
	const allowed, grace = 5 * time.Second, 1500 * ms
	size := int64(link.Rate/8) * int64(allowed/time.Second) / 4
	race := func(datapath ccc.Datapath, hasDeadline bool) labTest {
		return func(t *testing.T, n *netem.Network) {
			d, _ := on(t, datapath)
			start(t, n, d, meter.Plain(meter.Cubic))
			time.Sleep(500 * ms)
			deadline, option := time.Now().Add(allowed), api.WithProfile(api.Scavenger)
			if hasDeadline {
				option = api.WithDeadline(deadline)
			}
			_, transfer := dial(t, n, datapath, option, api.WithSize(size))
			end := deadline
			if hasDeadline {
				end = end.Add(grace)
			}
			for transfer.Bytes(end) < size && time.Now().Before(end) {
				time.Sleep(50 * ms)
			}
			if got := transfer.Bytes(end); (got >= size) != hasDeadline {
				labtest.Timingf(t, "%d of %d bytes came in time", got, size)
			}
		}
	}
	together(t, map[string]labTest{
		"rwnd": race(ccc.ReceiveWindow, true), "pacing": race(ccc.Pacing, true), "ebpf": race(ccc.EBPF, true),
		"scavenger": race(ccc.ReceiveWindow, false),
	})
}
