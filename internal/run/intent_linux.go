package run

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/selection"
	"github.com/neat-go/neat/transports"
)

// anyPeer stands for the command's peers, which are not known yet. Nothing is sent to it.
const anyPeer = "127.0.0.1:443"

// prepare completes the job's options, and refuses an intent that no connection
// could have. It also loads the eBPF programs, so that the first connection need not wait.
func (job *Job) prepare() error {
	plain := []engine.Option{engine.WithTransports(transports.TCP), engine.WithPolicyDir(job.PolicyDir)}
	job.Options = slices.Concat(job.Options, plain)
	if job.Size > 0 && !job.Grouped {
		job.ownGroup = "run-" + rand.Text()[:8]
		job.Options = append(job.Options, engine.WithGroup(job.ownGroup))
	}
	explanation, err := engine.Default.Explain(context.Background(), anyPeer, job.Options...)
	if failure, ok := errors.AsType[*selection.Error](err); ok && failure.Err != nil {
		return failure.Err
	}
	if len(explanation.Candidates) > 0 {
		if c := explanation.Candidates[0]; c.Controller != "" && c.Datapath != "socket" {
			_ = ccc.CheckEBPF() // each flow checks again
		}
		return nil
	}
	// Policy may just rule out that peer.
	if without, _ := engine.Default.Explain(context.Background(), anyPeer, plain...); len(without.Candidates) == 0 || len(explanation.Dropped) == 0 {
		return nil
	}
	if drop := explanation.Dropped[0]; !drop.Denied { // a rule may deny only that peer with this intent
		return errors.New(drop.Reason)
	}
	return nil
}
