package engine

import (
	"context"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/policy"
)

// ExplainUnder tells what a dial would do if these rules were in force.
func (e *Engine) ExplainUnder(ctx context.Context, rules *policy.Rules, r Request) (api.Explanation, error) {
	config := e.config
	config.Rules = func() *policy.Rules { return rules }
	return New(config).Explain(ctx, r)
}
