package scenario

import (
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// The margins are wide, and the links slow, so that a busy machine does not matter. An ordinary
// flow would miss each by far.
func TestControlOfSubflowsHasItsEffects(t *testing.T) {
	labtest.Require(t)
	tier.Require(t, ccc.CheckSubflows())
	link := netem.Link{Rate: 8 * netem.Mbps, RTT: 60 * ms, Buffer: 400 * ms}
	const length, settled = 10 * time.Second, 7 * time.Second
	two, full := []netem.Link{link, link}, capacity(link)
	beside := subflowsTrial{Links: two, Host: viaDaemon, Direction: Upload, RivalStarts: 3 * time.Second, RivalEnds: length, Length: length}
	download, fallback := beside, beside
	download.Host, download.Direction = inProcess, Download
	fallback.Host, fallback.Links = fallenBack, two[:1]
	metered := subflowsTrial{Links: two, Host: viaDaemon, Direction: Upload, Metered: true, Deadline: length, Length: length}
	hurried := metered
	metered.Size, hurried.Size = bytesOf(link, 30, length), bytesOf(link, 200, length)

	givesWay := func(o subflowsOutcome) bool {
		return o.Flow.rate(time.Second, 3*time.Second) > full/4 && o.Rival.rate(settled, length) > full*8/10
	}
	var running sync.WaitGroup
	for name, c := range map[string]struct {
		trial subflowsTrial
		holds func(subflowsOutcome) bool
	}{
		"an upload leaves one path and keeps the other": {beside, func(o subflowsOutcome) bool { return givesWay(o) && o.Flow.rate(settled, length) > full/2 }},
		"a download gives way":                          {download, givesWay},
		"a flow that fell back gives way":               {fallback, givesWay},
		"a deadline spares the backup":                  {metered, func(o subflowsOutcome) bool { return o.Done > 0 && o.Sent[1] < 1000 }},
		"a deadline uses the backup":                    {hurried, func(o subflowsOutcome) bool { return o.Sent[1] > bytesOf(link, 20, length) }},
	} {
		running.Go(func() {
			o, err := callCopy[subflowsOutcome](t.Context(), netem.Isolate, subflowsLab, c.trial)
			if err != nil {
				t.Errorf("%s: %v", name, err)
			} else if !c.holds(o) {
				t.Errorf("not so: %s. The paths took %d bytes, and at the end the flow had %v", name, o.Sent, o.Flow.rate(settled, length))
			}
		})
	}
	running.Wait()
}
