package overudp

import (
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestSearchFindsAnyMTU(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		far := route{remote: netip.MustParseAddrPort("192.0.2.1:1")}
		p := newPathMTU(far, rapid.IntRange(0, 70_000).Draw(t, "known"), true)
		for range 3 { // the path changes
			actual := rapid.IntRange(minMTU4, maxProbe).Draw(t, "actual")
			for round := range 2 {
				for steps := 0; p.probe != 0; steps++ {
					if steps > 20 {
						t.Fatalf("the search does not end: %+v", p)
					}
					if p.probe <= actual {
						p.passed(p.probe, time.Time{})
					} else {
						p.failed(time.Time{})
					}
				}
				if round == 0 && (p.size <= actual || !p.recheck()) {
					p.raise(time.Time{})
				}
			}
			if p.size != actual&^3 {
				t.Fatalf("found %d on a path of %d", p.size, actual)
			}
		}
	})
}
