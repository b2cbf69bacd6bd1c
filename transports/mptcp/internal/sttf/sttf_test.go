package sttf_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/internal/testtool/seeded"
	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

func TestMain(m *testing.M) {
	seeded.Properties()
	os.Exit(m.Run())
}

// The paper's worked example.
func Example() {
	paths := []sttf.Path{
		{RTT: 10 * time.Millisecond, Window: 10, Threshold: math.MaxInt32},
		{RTT: 100 * time.Millisecond, Window: 10, Threshold: math.MaxInt32},
	}
	for _, shares := range [][]int{sttf.Split(paths, 15), sttf.LowestRTTFirst(paths, 15)} {
		fmt.Println(shares, sttf.Finish(paths, shares))
	}
	// Output:
	// [15 0] 15ms
	// [10 5] 50ms
}

func TestASlowLinkLosesToALongOne(t *testing.T) {
	paths := []sttf.Path{
		{RTT: 10 * time.Millisecond, Window: 100, Spacing: 10 * time.Millisecond},
		{RTT: 100 * time.Millisecond, Window: 100, Spacing: 100 * time.Microsecond},
	}
	if got, want := sttf.Split(paths, 50), []int{4, 46}; !slices.Equal(got, want) {
		t.Errorf("shares = %v, want %v", got, want)
	}
}

var anyPath = rapid.Custom(func(t *rapid.T) sttf.Path {
	p := sttf.Path{
		RTT:        time.Duration(rapid.IntRange(1, 300).Draw(t, "rtt")) * time.Millisecond,
		Window:     rapid.IntRange(1, 200).Draw(t, "window"),
		Threshold:  rapid.OneOf(rapid.IntRange(2, 300), rapid.Just(math.MaxInt32)).Draw(t, "threshold"),
		Recovering: rapid.Bool().Draw(t, "recovering"),
		InFlight:   rapid.IntRange(0, 250).Draw(t, "in flight"),
		Queued:     rapid.IntRange(0, 100).Draw(t, "queued"),
		Spacing:    time.Duration(rapid.IntRange(0, 5000).Draw(t, "spacing")) * time.Microsecond,
	}
	p.Waiting = rapid.IntRange(0, p.InFlight).Draw(t, "waiting")
	p.Elapsed = p.RTT * time.Duration(rapid.IntRange(0, 4).Draw(t, "quarters of the round")) / 4
	return p
})

// count plays the sender round by round, and the link segment by segment.
func count(p sttf.Path, n int) (arrivals []time.Duration) {
	window := p.Window
	if p.Recovering && p.Threshold < window {
		window = p.Threshold
	}
	linkFree := max(time.Duration(p.InFlight)*p.Spacing-p.RTT, time.Duration(p.Waiting)*p.Spacing)
	allowed := window - p.InFlight
	for now := -p.Elapsed; len(arrivals) < p.Queued+n; now += p.RTT {
		for range allowed {
			linkFree = max(linkFree, now) + p.Spacing
			arrivals = append(arrivals, linkFree+p.RTT/2)
		}
		grown := window
		for range window { // one acknowledgement each
			if grown < p.Threshold {
				grown++
			}
		}
		window = max(grown, window+1)
		allowed = window
	}
	return arrivals[p.Queued:][:n]
}

func TestArrivalAgreesWithACount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := anyPath.Draw(t, "path")
		for i, want := range count(p, 1000) {
			if got := p.Arrival(i + 1); got != want {
				t.Fatalf("segment %d arrives at %v, want %v", i+1, got, want)
			}
		}
	})
}

func TestNoSplitFinishesSooner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		paths := rapid.SliceOfN(anyPath, 1, 4).Draw(t, "paths")
		n := rapid.IntRange(1, 500).Draw(t, "segments")
		shares := sttf.Split(paths, n)
		var all []time.Duration
		total := 0
		for i, p := range paths {
			all = append(all, count(p, n)...)
			total += shares[i]
		}
		slices.Sort(all)
		if got := sttf.Finish(paths, shares); total != n || got != all[n-1] {
			t.Fatalf("shares %v finish at %v, want %d segments by %v", shares, got, n, all[n-1])
		}
	})
}

func TestLowestRTTFirstFillsWindowsInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		paths := rapid.SliceOfN(anyPath, 1, 4).Draw(t, "paths")
		n := rapid.IntRange(0, 300).Draw(t, "segments")
		shares := sttf.LowestRTTFirst(paths, n)
		total, rooms := 0, 0
		for i, p := range paths {
			room := max(p.Window-p.InFlight-p.Queued, 0)
			total, rooms = total+shares[i], rooms+room
			for j, q := range paths {
				if shares[i] > room || q.RTT > p.RTT && shares[j] > 0 && shares[i] < room {
					t.Fatalf("shares %v, where path %d has room for %d", shares, i, room)
				}
			}
		}
		if total != min(n, rooms) {
			t.Fatalf("%d segments were given out, want %d", total, min(n, rooms))
		}
	})
}
