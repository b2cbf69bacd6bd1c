package cli

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/neat-go/neat/internal/cli/usage"
	"github.com/neat-go/neat/internal/transfer/retry"
)

// A retryFlag is the --retry-for of get and send.
type retryFlag struct {
	limit time.Duration
	flag  *pflag.Flag
}

func (f *retryFlag) register(flags *pflag.FlagSet) {
	flags.DurationVar(&f.limit, "retry-for", retry.DefaultFor, "give up when this `time` brings no progress; 0 for no retry; unless it is given, not before --deadline")
	f.flag = flags.Lookup("retry-for")
}

// policy returns the retry policy. A transfer with a deadline also waits for a peer
// that is not there yet.
func (f *retryFlag) policy(deadline time.Time) (retry.Policy, error) {
	if f.limit < 0 {
		return retry.Policy{}, usage.Errorf("--retry-for is negative: give 0 for no retry")
	}
	policy := retry.Policy{For: f.limit, FromStart: !deadline.IsZero()}
	if !f.flag.Changed {
		policy.Until = deadline
	}
	return policy, nil
}
