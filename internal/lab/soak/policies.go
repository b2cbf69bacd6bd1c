package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func (c *coordinator) policyDir() string { return filepath.Join(c.folder, "policy") }

func (c *coordinator) writePolicy(name, text string) error {
	return os.WriteFile(filepath.Join(c.policyDir(), name), []byte(text), 0o600)
}

func (c *coordinator) writeTransportPolicies() error {
	const text = `{"match": {"port": {"value": %d}}, "replace_matched": false, "properties": {"transport": {"value": %q, "precedence": 2}}}`
	return errors.Join(
		c.writePolicy("mptcp.profile", `{"match": {"profile": {"value": "bulk"}}, "replace_matched": false, "properties": {"multipath": {"value": true}}}`),
		c.writePolicy("map.policy", fmt.Sprintf(`{"match": {"port": {"value": %d}}, "properties": {"map_streams": {"value": "always"}}}`, mappedPort)),
		c.writePolicy("sctp.profile", fmt.Sprintf(text, sctpPort, api.SCTP)),
		c.writePolicy("sctp-udp.profile", fmt.Sprintf(text, sctpOverUDPPort, api.SCTPOverUDP)))
}

// unusedPort returns a random port that only the policies mention.
func unusedPort(r *rand.Rand) int { return 10_000 + r.IntN(50_000) }

func (c *coordinator) denies(ctx context.Context, port int) bool {
	return c.deniesAddress(ctx, fmt.Sprint(netem.ServerIPv4, ":", port))
}

func (c *coordinator) deniesAddress(ctx context.Context, address string) bool {
	explained, err := c.flows.Explain(ctx, &neatv1.ExplainRequest{Address: address})
	return err == nil && len(explained.GetCandidates()) == 0
}

func (c *coordinator) deny(ctx context.Context, port int) error {
	if err := c.writePolicy("deny.policy", fmt.Sprintf(`{"match": {"port": {"value": %d}}, "properties": [[]]}`, port)); err != nil {
		return err
	}
	return handled(c.await(ctx, func(ctx context.Context) bool { return c.denies(ctx, port) }))
}

func (c *coordinator) changePolicy(ctx context.Context, r *rand.Rand) error {
	return c.deny(ctx, unusedPort(r))
}

// breakPolicy breaks a policy file. The daemon must report that, and keep the rule
// that the file had.
func (c *coordinator) breakPolicy(ctx context.Context, r *rand.Rand) error {
	port := unusedPort(r)
	if err := c.deny(ctx, port); err != nil {
		return err
	}
	if err := c.writePolicy("deny.policy", `{"match": {"port": `); err != nil {
		return err
	}
	noticed := c.await(ctx, func(ctx context.Context) bool {
		listed, _ := c.policies.ListPolicies(ctx, &neatv1.ListPoliciesRequest{}) // after a failure, await tries again
		return strings.Contains(listed.GetStatus().GetError(), "deny.policy")
	})
	pause(ctx, c.span(r, 2*time.Second))
	return errors.Join(handled(noticed && c.denies(ctx, port)), c.deny(ctx, unusedPort(r)))
}

func (c *coordinator) putScript(ctx context.Context, r *rand.Rand) error {
	const script = "package neat.soak\n\ndeny contains {\"candidate\": i, \"reason\": \"soak\"} if {\n\tsome i, c in input.candidates\n\tc.port == %d\n}\n"
	port := unusedPort(r)
	if _, err := c.policies.PutPolicy(ctx, &neatv1.PutPolicyRequest{Name: "soak.rego", Text: fmt.Sprintf(script, port)}); err != nil {
		return err
	}
	_, err := c.policies.PutPolicy(ctx, &neatv1.PutPolicyRequest{Name: "soak.rego", Text: "package"})
	return handled(err != nil && c.denies(ctx, port))
}
