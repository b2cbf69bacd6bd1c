package meter

import (
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestAPlayerCountsItsStalls(t *testing.T) {
	const s = time.Second
	var p player
	// Three segments fill the buffer until 7 s. The fourth is 2 s late, and the fifth never comes.
	for _, c := range []struct{ arrives, room time.Duration }{{s, -s}, {s, s}, {2 * s, 3 * s}, {9 * s, 7 * s}} {
		if room := p.add(c.arrives); room != c.room {
			t.Errorf("after a segment at %v there is room at %v, want %v", c.arrives, room, c.room)
		}
	}
	p.waitUntil(12 * s)
	if want := (Playback{Startup: s, Stalls: 2, Stalled: 3 * s}); p.Playback != want {
		t.Errorf("got %+v, want %+v", p.Playback, want)
	}
}

func TestAppsFeelTheLink(t *testing.T) {
	t.Parallel()
	link := netem.Link{Rate: 8 * netem.Mbps, Up: netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 100 * time.Millisecond}
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
		ends := FromClient(n)
		// The handshake and each wave take a round trip.
		if took, err := ends.Load(t.Context(), Page{{1}, {1}, {1}}); err != nil || took < 4*link.RTT-10*time.Millisecond {
			t.Errorf("the page took %v: %v", took, err)
		}
		// A segment of this video takes half a second.
		if p, err := ends.Watch(t.Context(), 2*netem.Mbps, time.Second); err != nil || p.Startup < 500*time.Millisecond {
			t.Errorf("the video played as %+v: %v", p, err)
		} else if p.Stalls > 0 {
			labtest.Timingf(t, "the video played as %+v", p)
		}
		call, err := ends.Call(t.Context(), 3*link.Up, 500*time.Millisecond)
		if err != nil {
			t.Fatal(err)
		}
		up, down := call[netem.ToServer], call[netem.ToClient]
		if len(up.Answered()) >= len(up)*9/10 || len(down.Answered()) < len(down)*9/10 {
			labtest.Timingf(t, "%d of %d datagrams went up, and %d of %d down", len(up.Answered()), len(up), len(down.Answered()), len(down))
		}
		if up.Percentile(95) < link.Buffer || down.Percentile(0) < link.RTT/2-time.Millisecond {
			labtest.Timingf(t, "they took up to %v up, and from %v down", up.Percentile(95), down.Percentile(0))
		}
	})
}
