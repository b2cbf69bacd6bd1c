package labtest

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func TestParallelSubtestsShareTheClient(t *testing.T) {
	t.Run("an (odd) [name]|x", func(t *testing.T) {
		t.Parallel()
		Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
			for range 4 {
				t.Run("inner", func(t *testing.T) {
					t.Parallel()
					if _, err := net.InterfaceByName(n.Paths[0].Interface); err != nil {
						t.Error(err)
					}
					if err := n.Server.Do(func() error { return nil }); err != nil {
						t.Error(err)
					}
				})
			}
		})
	})
}

const outcomeVariable = "LABTEST_OUTCOME"

// TestOutcome misbehaves on behalf of TestOutcomesAreRelayed.
func TestOutcome(t *testing.T) {
	outcome := os.Getenv(outcomeVariable)
	if outcome == "" {
		return
	}
	Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		switch outcome {
		case "log":
			t.Log("the message")
		case "fail":
			t.Run("inner", func(t *testing.T) { t.Error("the message") })
		case "panic":
			panic("the message")
		case "exit":
			os.Exit(0)
		case "skip":
			t.Skip("the message")
		case "require":
			tier.Require(t, errors.New("the message"))
		case "stall-fail", "stall-panic":
			stall(t, n)
			if t.Error("the message"); outcome == "stall-panic" {
				panic("and worse")
			}
		case "nest":
			t.Run("inner", func(t *testing.T) { Run(t, netem.Topology{}, nil) })
		}
	})
}

// stall keeps the emulator from its work, as a busy machine would.
func stall(t *testing.T, n *netem.Network) {
	n.Paths[0].SetFilter(func(netem.Packet) bool { time.Sleep(5 * stallLimit); return true })
	for longestStall(n) <= stallLimit {
		conn, err := net.Dial("tcp", net.JoinHostPort(netem.ServerIPv4.String(), "9"))
		if err == nil {
			t.Fatal(conn.Close())
		}
	}
}

func TestOutcomesAreRelayed(t *testing.T) {
	Require(t)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ outcome, verdict, text string }{
		{"log", "PASS", "the message"},
		{"fail", "FAIL", "the message"},
		{"panic", "FAIL", "the message"},
		{"exit", "FAIL", "did not finish"},
		{"skip", "SKIP", "the message"},
		{"require", "FAIL", "the message"},
		{"nest", "FAIL", "inside a lab"},
		{"stall-fail", "FAIL", "void"},
		{"stall-panic", "FAIL", "and worse"},
	} {
		t.Run(c.outcome, func(t *testing.T) {
			t.Parallel()
			cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=^TestOutcome$")
			cmd.Env = append(os.Environ(), outcomeVariable+"="+c.outcome)
			out, _ := cmd.CombinedOutput()
			if got := string(out); !strings.Contains(got, "\n--- "+c.verdict+": TestOutcome ") || !strings.Contains(got, c.text) {
				t.Errorf("want %s and %q in:\n%s", c.verdict, c.text, got)
			}
			if labs := strings.Count(string(out), "the message"); (labs == maxLabs) != (c.outcome == "stall-fail") {
				t.Errorf("it ran %d times:\n%s", labs, out)
			}
		})
	}
}

func TestPatternKeepsTheUsersDeeperLevels(t *testing.T) {
	for _, c := range []struct{ name, selected, want string }{
		{"TestA/1.5", "", `^TestA$/^1\.5$`},
		{"TestA", "A/inner", `^TestA$/inner`},
		{"TestA", "B/inner|A", `^TestA$`},
	} {
		if got := pattern(c.name, c.selected); got != c.want {
			t.Errorf("pattern(%q, %q) = %q, want %q", c.name, c.selected, got, c.want)
		}
	}
}
