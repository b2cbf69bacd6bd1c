package run

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
)

// anyPeer stands for the command's, which are not known yet. Nothing is sent to it.
const anyPeer = "127.0.0.1:443"

// prepare completes the job's options, and refuses an intent that no connection
// could have. It also does now what would keep the first connection waiting.
func (job *Job) prepare() error {
	plain := []api.Option{api.WithTransports(api.TCP), api.WithPolicyDir(job.PolicyDir)}
	job.Options = slices.Concat(job.Options, plain)
	if job.Size > 0 && !job.Grouped {
		job.ownGroup = "run-" + rand.Text()[:8]
		job.Options = append(job.Options, api.WithGroup(job.ownGroup))
	}
	explanation, err := api.Explain(context.Background(), anyPeer, job.Options...)
	if failure, ok := errors.AsType[*api.Error](err); ok && failure.Err != nil {
		return failure.Err
	}
	if len(explanation.Candidates) > 0 {
		if c := explanation.Candidates[0]; c.Controller != "" && c.Datapath != "socket" {
			_ = ccc.CheckEBPF() // for its loading; the flows ask again
		}
		return nil
	}
	// Policy may just rule out that peer.
	if without, _ := api.Explain(context.Background(), anyPeer, plain...); len(without.Candidates) == 0 || len(explanation.Dropped) == 0 {
		return nil
	}
	reason := explanation.Dropped[0].Reason
	if strings.HasPrefix(reason, "denied by ") { // or that peer with this intent
		return nil
	}
	return errors.New(reason)
}
