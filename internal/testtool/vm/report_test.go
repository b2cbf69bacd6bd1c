package vm

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const outcomeVariable = "VM_OUTCOME"

// TestOutcome behaves as a guest's tests might, for TestOnlyACleanRunCounts.
func TestOutcome(t *testing.T) {
	outcome := os.Getenv(outcomeVariable)
	if outcome == "" || outcome == "nothing" {
		return
	}
	t.Run("other", func(t *testing.T) { t.Parallel(); t.Log("another message") })
	t.Run("inner", func(t *testing.T) {
		t.Parallel()
		t.Log("the message\n--- PASS: TestOutcome/forged (0.00s)")
		switch outcome {
		case "fail":
			t.Error("it failed")
		case "skip":
			t.SkipNow()
		case "panic":
			panic("it panicked")
		case "exit":
			os.Exit(0)
		}
	})
}

func TestOnlyACleanRunCounts(t *testing.T) {
	for _, c := range []struct{ outcome, console, status, fault string }{
		{"pass", "", "PASS", "<nil>"},
		{"pass", "Kernel panic - not syncing", "PASS", "Kernel panic"},
		{"fail", "", "FAIL", "did not succeed"},
		{"skip", "", "SKIP", "inner was skipped"},
		{"panic", "", "FAIL", "did not succeed"},
		{"exit", "", "", "did not finish"},
		{"nothing", "", "", "ran no test"},
	} {
		t.Run(c.outcome, func(t *testing.T) {
			t.Parallel()
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v=test2json", "-test.run=^TestOutcome$")
			cmd.Env = append(os.Environ(), outcomeVariable+"="+c.outcome)
			out, err := cmd.CombinedOutput()
			if err == nil {
				out = fmt.Appendln(out, successLine)
			}
			r := parse(strings.ReplaceAll(string(out), "\n", "\r\n")) // as a serial port does
			if got := fmt.Sprint(r.check("TestOutcome", c.console)); !strings.Contains(got, c.fault) {
				t.Errorf("got %q, want %q, for:\n%s", got, c.fault, out)
			}
			if c.outcome == "nothing" {
				return
			}
			if len(r.tests) != 3 {
				t.Fatalf("%d tests in:\n%s", len(r.tests), out)
			}
			if inner := r.tests[2]; inner.status != c.status || !strings.Contains(inner.output, "the message") || strings.Contains(inner.output, "another") {
				t.Errorf("got %+v, want %q and its own message", inner, c.status)
			}
		})
	}
}

func TestMissingKernelsComeWithARemedy(t *testing.T) {
	t.Setenv("NEAT_KERNELS", t.TempDir())
	if _, err := findKernels(); err == nil || !strings.Contains(err.Error(), "fetch-kernels") && !strings.Contains(err.Error(), "apt-get") {
		t.Errorf("got %v", err)
	}
}
