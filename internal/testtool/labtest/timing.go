package labtest

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const (
	// stallLimit is the added delay at which Cubic may leave slow start, and a scavenger give way.
	stallLimit = 4 * time.Millisecond
	// spoiltNotice marks the line by which a lab process asks its parent for a new lab.
	spoiltNotice = "a stall spoilt this figure:"
	// maxLabs is how many labs one test may use.
	maxLabs = 3
)

// network is the lab that this process runs in, or nil outside a lab.
var network atomic.Pointer[netem.Network]

// Timingf reports that a timing figure, such as a rate, a delay or a duration, is
// out of range. It is the only kind of failure for which a test is run again.
//
// Timingf acts as t.Errorf does, unless the lab has [Stalled]. The figure then
// describes the machine rather than the code, so [Run] repeats the test in a new
// lab, provided that nothing else in the test failed. The test fails if its
// figures are out of range in three labs.
func Timingf(t testing.TB, format string, args ...any) {
	t.Helper()
	if !Stalled() {
		t.Errorf(format, args...)
		return
	}
	t.Logf("%s %s (the machine held up a packet for %v)", spoiltNotice, fmt.Sprintf(format, args...), longestStall())
}

// Stalled reports whether the machine has so far delayed any packet of this lab by
// over 4 ms more than its link should. Only then may a timing figure be taken again.
func Stalled() bool { return longestStall() > stallLimit }

func longestStall() (longest time.Duration) {
	if n := network.Load(); n != nil {
		for _, path := range n.Paths {
			longest = max(longest, path.Stats(netem.ToServer).Stall, path.Stats(netem.ToClient).Stall)
		}
	}
	return longest
}
