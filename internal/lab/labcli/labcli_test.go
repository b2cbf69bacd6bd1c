package labcli

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/cli"
)

// neat runs a command line whose words are separated by single spaces.
func neat(t *testing.T, line string, wantCode int) (stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	if code := cli.Run(t.Context(), Command(), strings.Split(line, " "), cli.Streams{Out: &out, Err: &errOut}); code != wantCode {
		t.Fatalf("%q: exit code %d, want %d; stderr:\n%s", line, code, wantCode, &errOut)
	}
	return out.String(), errOut.String()
}

func TestList(t *testing.T) {
	if out, _ := neat(t, "lab list", 0); !strings.Contains(out, "scavenger") || !strings.Contains(out, "dead-ipv6") {
		t.Errorf("scenarios are missing from:\n%s", out)
	}
}

func TestHelp(t *testing.T) {
	for _, path := range []string{"lab", "lab list", "lab run"} {
		byFlag, _ := neat(t, path+" --help", 0)
		byCommand, _ := neat(t, "help "+path, 0)
		if !strings.Contains(byFlag, "Usage:\n  neat "+path) || byCommand != byFlag {
			t.Errorf("%s: --help prints\n%s\nand help prints\n%s", path, byFlag, byCommand)
		}
	}
}

func TestUsageErrors(t *testing.T) {
	for line, want := range map[string]string{
		"lab lst":                          `did you mean "list"`,
		"lab run":                          "neat lab list",
		"lab run nope":                     "dead-ipv6",
		"lab run scavenger --link 20":      "--link",
		"lab run scavenger --direction up": "upload",
		"lab run scavenger --case nope":    "rival-joins",
		"lab run scavenger --duration 1ms": "--duration",
	} {
		if stdout, stderr := neat(t, line, 2); stdout != "" || !strings.Contains(stderr, want) || !strings.Contains(stderr, "--help") {
			t.Errorf("%q: printed %q and %q, want only %q and --help on stderr", line, stdout, stderr, want)
		}
	}
}

func TestCompletion(t *testing.T) {
	for _, c := range []struct{ line, with, without string }{
		{"lab run ", "background", ""},
		{"lab run background ", "", "background"},
		{"lab run --datapath ", "rwnd", "socket"},
		{"lab run background --case ", "cubic-joins", ""},
		{"lab run mptcp --case ", "", "cubic-joins"},
	} {
		out, _ := neat(t, cobra.ShellCompNoDescRequestCmd+" "+c.line, 0)
		words := strings.Fields(out)
		if c.with != "" && !slices.Contains(words, c.with) || slices.Contains(words, c.without) ||
			words[len(words)-1] != fmt.Sprint(":", cobra.ShellCompDirectiveNoFileComp) {
			t.Errorf("%q: got %q, want %+v", c.line, words, c)
		}
	}
}
