package labtest

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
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

// The environment tells TestOutcome what to do.
const (
	// stepsVariable holds its steps, separated by spaces.
	stepsVariable = "LABTEST_STEPS"
	// countVariable names a file to which each lab adds a byte.
	countVariable = "LABTEST_COUNT"
)

// TestOutcome misbehaves on behalf of TestOnlyASpoiltFigureIsTakenAgain.
func TestOutcome(t *testing.T) {
	steps := strings.Fields(os.Getenv(stepsVariable))
	if len(steps) == 0 {
		return
	}
	Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		count, _ := os.ReadFile(os.Getenv(countVariable)) // absent in the first lab
		if err := os.WriteFile(os.Getenv(countVariable), append(count, 0), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, step := range steps {
			switch step {
			case "log":
				t.Log("the message")
			case "fail":
				t.Run("inner", func(t *testing.T) { t.Error("the message") })
			case "fail-in-cleanup":
				t.Cleanup(func() { t.Error("the message") })
			case "panic":
				panic("the message")
			case "exit":
				os.Exit(0)
			case "skip":
				t.Skip("the message")
			case "require":
				tier.Require(t, errors.New("the message"))
			case "nest":
				t.Run("inner", func(t *testing.T) { Run(t, netem.Topology{}, nil) })
			case "stall":
				stall(t, n)
			case "timing":
				t.Run("inner", func(t *testing.T) { Timingf(t, "the %s", "figure") })
			case "only-once":
				if len(count) > 0 {
					return
				}
			}
		}
	})
}

// stall keeps the emulator from its work, as a busy machine would.
func stall(t *testing.T, n *netem.Network) {
	n.Paths[0].SetFilter(func(netem.Packet) bool { time.Sleep(5 * stallLimit); return true })
	for !Stalled() {
		conn, err := net.Dial("tcp", net.JoinHostPort(netem.ServerIPv4.String(), "9"))
		if err == nil {
			t.Fatal(conn.Close())
		}
	}
}

func TestOnlyASpoiltFigureIsTakenAgain(t *testing.T) {
	Require(t)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		steps, status, text string
		labs                int
	}{
		{"log", "PASS", "the message", 1},
		{"fail", "FAIL", "the message", 1},
		{"panic", "FAIL", "the message", 1},
		{"exit", "FAIL", "did not finish", 1},
		{"skip", "FAIL", "the message", 1},
		{"require", "FAIL", "the message", 1},
		{"nest", "FAIL", "inside a lab", 1},
		{"stall log", "PASS", "the message", 1},
		{"stall fail", "FAIL", "the message", 1},
		{"timing", "FAIL", "the figure", 1},
		{"timing stall", "FAIL", "the figure", 1},
		{"stall timing", "FAIL", "the figure", maxLabs},
		{"only-once stall timing", "PASS", "the figure", 2},
		{"only-once stall timing fail", "FAIL", "the message", 1},
		{"only-once stall timing fail-in-cleanup", "FAIL", "the message", 1},
		{"only-once stall timing panic", "FAIL", "the message", 1},
		{"only-once stall timing exit", "FAIL", "did not finish", 1},
	} {
		t.Run(c.steps, func(t *testing.T) {
			t.Parallel()
			countFile := filepath.Join(t.TempDir(), "count")
			cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=^TestOutcome$")
			cmd.Env = append(os.Environ(), stepsVariable+"="+c.steps, countVariable+"="+countFile)
			out, _ := cmd.CombinedOutput()
			if got := string(out); !strings.Contains(got, "\n--- "+c.status+": TestOutcome ") || !strings.Contains(got, c.text) {
				t.Errorf("want %s and %q in:\n%s", c.status, c.text, got)
			}
			if count, err := os.ReadFile(countFile); len(count) != c.labs {
				t.Errorf("it used %d labs (%v), want %d:\n%s", len(count), err, c.labs, out)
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
