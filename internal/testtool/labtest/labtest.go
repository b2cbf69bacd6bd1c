// Package labtest runs a test inside a lab. It needs no TestMain.
package labtest

import (
	"flag"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const (
	rolePrefix = "test:"

	// stallLimit is the added delay at which Cubic may leave slow start, and a scavenger give way.
	stallLimit  = 4 * time.Millisecond
	stallNotice = "the lab is void: the machine held up its packets for"
	maxLabs     = 3
)

// Require puts the test in the system tier, and checks that a lab can run here.
// [Run] calls it, so only a test that starts a lab in another way needs to.
func Require(t testing.TB) {
	t.Helper()
	tier.System(t)
	tier.Require(t, netem.Available())
}

// started holds the tests that have called Run.
var started sync.Map

// Run calls f in a new process that is the client of a network with the given
// topology, and relays its output and its verdict. The test belongs to the
// system tier.
//
// The new process is this test binary, told to run only t. Code on the way to
// Run, and after it, therefore runs in both processes: keep the work inside f,
// and the name of t the same from run to run. A test may call Run once; use
// subtests for several networks.
//
// A failure says nothing if the machine kept the emulator waiting, as the link was
// then not the one asked for. The lab is set up anew for that, at most twice. A
// crash or a data race always counts.
func Run(t *testing.T, topology netem.Topology, f func(t *testing.T, n *netem.Network)) {
	t.Helper()
	if _, again := started.LoadOrStore(t, true); again {
		t.Fatal("labtest.Run was called twice by one test; give each call a subtest")
	}
	t.Cleanup(func() { started.Delete(t) })

	switch name, inside := strings.CutPrefix(netem.Role(), rolePrefix); {
	case !inside:
		Require(t)
		runChild(t)
	case name == t.Name():
		n, err := netem.New(topology)
		if err != nil {
			t.Fatal(err)
		}
		// Not deferred: parallel subtests start after f returns.
		t.Cleanup(func() {
			if stall := longestStall(n); t.Failed() && stall > stallLimit {
				t.Logf("%s %v", stallNotice, stall)
			}
			if err := n.Close(); err != nil {
				t.Error(err)
			}
		})
		f(t, n)
	case strings.HasPrefix(t.Name(), name+"/"):
		t.Fatal("labtest.Run was called inside a lab")
	default:
		// Another test on the way to ours, with a process of its own.
	}
}

func longestStall(n *netem.Network) (longest time.Duration) {
	for _, path := range n.Paths {
		longest = max(longest, path.Stats(netem.ToServer).Stall, path.Stats(netem.ToClient).Stall)
	}
	return longest
}

func runChild(t *testing.T) {
	t.Helper()
	var out *relay
	var err error
	for range maxLabs {
		cmd := netem.Self(t.Context(), rolePrefix+t.Name(), childFlags(t)...)
		out = &relay{to: t.Output(), test: t.Name()}
		cmd.Stdout, cmd.Stderr = out, out
		err = netem.Isolate(cmd)
		if out.flush(); !out.stalled || out.crashed {
			break
		}
	}
	switch {
	case err != nil:
		t.Fatalf("failed in the lab: %v", err)
	case out.verdict == "SKIP":
		t.Skip("skipped in the lab")
	case out.verdict != "PASS":
		t.Fatal("the process in the lab did not finish this test; does its name vary?")
	}
}

func childFlags(t *testing.T) []string {
	flags := []string{"-test.v", "-test.run=" + pattern(t.Name(), flag.Lookup("test.run").Value.String())}
	// The coverage folder is shared, so what the child covers is counted.
	for _, name := range []string{"test.short", "test.skip", "test.failfast", "test.parallel", "test.gocoverdir"} {
		flags = append(flags, fmt.Sprintf("-%s=%s", name, flag.Lookup(name).Value))
	}
	if deadline, ok := t.Deadline(); ok {
		// The child times out first, since its stacks are the telling ones.
		flags = append(flags, fmt.Sprintf("-test.timeout=%v", time.Until(deadline)*9/10))
	}
	return flags
}

// pattern selects exactly the named test, and below it what the user selected.
func pattern(name, selected string) string {
	levels := strings.Split(name, "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	// With alternatives or groups, a slash need not separate levels.
	if theirs := strings.Split(selected, "/"); len(theirs) > len(levels) && !strings.ContainsAny(selected, "|([") {
		levels = append(levels, theirs[len(levels):]...)
	}
	return strings.Join(levels, "/")
}
