package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/policy"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// examineRules checks the daemon, and the rules that a dial would follow. It returns
// an error only for a fault that should make neat doctor fail.
func examineRules(ctx context.Context, folder string) (findings []finding, fault error) {
	what := "policy and path records shared by all programs"
	var listing *neatv1.ListPoliciesResponse
	err := callDaemon(ctx, func(ctx context.Context, daemon daemonClient) (err error) {
		what += ", on " + daemon.socket
		listing, err = daemon.allPolicies(ctx)
		return err
	})
	daemon := findingOf("daemon", what, err)
	if err != nil && session.Named() {
		return []finding{daemon}, fmt.Errorf("every dial fails until the daemon answers, or %s is unset", paths.SocketVariable)
	}
	if err != nil && os.Getenv(paths.SocketVariable) == paths.NoSocket {
		daemon.Remedy = "unset " + paths.SocketVariable + " to use one"
	}
	if err == nil && folder == "" {
		rules := examineDaemonPolicy(listing)
		if rules.Works != cib.Yes {
			fault = errors.New("the daemon keeps its last good rules, and cannot start again until its policy folder is mended")
		}
		return []finding{daemon, rules}, fault
	}
	rules := examinePolicy(folder)
	if rules.Works != cib.Yes {
		fault = errors.New("every dial fails until the policy folder is mended")
	}
	return []finding{daemon, rules}, fault
}

func examineDaemonPolicy(listing *neatv1.ListPoliciesResponse) finding {
	state, own := listing.GetStatus(), 0
	for _, file := range listing.GetPolicies() {
		if !file.GetBuiltin() {
			own++
		}
	}
	what := fmt.Sprintf("the daemon's files (%d)", own)
	if state.GetError() != "" {
		return findingOf("policy", what, errors.New("the last reload failed: "+state.GetError()))
	}
	found := findingOf("policy", what, nil)
	found.Remedy = strings.Join(state.GetWarnings(), "\n")
	return found
}

func examinePolicy(folder string) finding {
	if folder == "" {
		if folder = paths.ExistingPolicyDir(); folder == "" {
			return findingOf("policy", "built-in files only; your own go in "+paths.PolicyDir(), nil)
		}
	}
	rules, err := policy.Load(dialSources(folder))
	if err != nil {
		return findingOf("policy", "the files in "+folder, err)
	}
	found := findingOf("policy", fmt.Sprintf("the files in %s (%d)", folder, countOwn(rules)), nil)
	found.Remedy = strings.Join(rules.Warnings(), "\n")
	return found
}
