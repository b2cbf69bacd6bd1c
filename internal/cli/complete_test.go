package cli

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// offered returns what a shell is told for a line that ends where the user pressed Tab.
func offered(t *testing.T, line string) (words []string, directive string) {
	t.Helper()
	p := neat(t, append([]string{cobra.ShellCompNoDescRequestCmd}, strings.Split(line, " ")...)...).exits(exitOK)
	words = strings.Fields(p.out.String())
	return words[:len(words)-1], words[len(words)-1]
}

func TestCompletion(t *testing.T) {
	const files, folders, nothingElse = cobra.ShellCompDirectiveDefault, cobra.ShellCompDirectiveFilterDirs, cobra.ShellCompDirectiveNoFileComp
	for _, c := range []struct {
		line, with, without string
		directive           cobra.ShellCompDirective
	}{
		{"get --profile ", "scavenger", "", nothingElse},
		{"flows set --profile ", "bulk", "", nothingElse},
		{"connect --transport ", "sctp/udp", "", nothingElse},
		{"connect --transport mptcp,t", "mptcp,tcp", "mptcp,mptcp", nothingElse},
		{"run --cc ", "ledbat++", "", nothingElse},
		{"send --datapath ", "socket", "rwnd", nothingElse},
		{"listen --scheduler ", "sttf", "", nothingElse},
		{"policy builtin ", "scavenger.profile", "", nothingElse},
		{"policy get ", "", "scavenger.profile", nothingElse}, // there is no daemon
		{"get --deadline ", "", "", nothingElse},
		{"get ", "", "", nothingElse},
		{"get --tls-ca ", "", "", files},
		{"send ", "", "", files},
		{"policy check ", "", "", files},
		{"receive --dir ", "", "", folders},
	} {
		words, directive := offered(t, c.line)
		if c.with != "" && !slices.Contains(words, c.with) || slices.Contains(words, c.without) || directive != fmt.Sprint(":", c.directive) {
			t.Errorf("%q: got %q and %s, want %+v", c.line, words, directive, c)
		}
	}
}

func TestCompletionAsksTheDaemon(t *testing.T) {
	withDaemon(t)
	neat(t, "policy", "put", write(t, t.TempDir(), "own.policy", `{"match": {"port": {"value": 25}}, "properties": [[]]}`)).exits(exitOK)
	if words, _ := offered(t, "policy delete "); !slices.Equal(words, []string{"own.policy"}) {
		t.Errorf("delete is offered %q", words)
	}
	if words, _ := offered(t, "policy get "); !slices.Contains(words, "own.policy") || !slices.Contains(words, "scavenger.profile") {
		t.Errorf("get is offered %q", words)
	}
}
