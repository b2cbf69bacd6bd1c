package soak

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/paths"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func (c *coordinator) workloads(s Scale) (all []workload) {
	for _, flows := range []struct {
		name string
		like kind
	}{
		{"embedded flows", kind{Entry: embedded, Transport: api.TCP, Shape: both}},
		{"SCTP flows", kind{Entry: embedded, Transport: api.SCTPOverUDP, Shape: both}},
		{"scavengers on the daemon", kind{Entry: daemonBacked, Transport: api.TCP, Shape: up, Controller: lbe.Default}},
		{"flows in one group", kind{Entry: daemonBacked, Transport: api.TCP, Shape: up, Group: true}},
		{"gRPC flows", kind{Entry: viaGRPC, Transport: api.TCP, Shape: both}},
		{"proxied flows", kind{Entry: viaSOCKS, Transport: api.TCP, Shape: both}},
	} {
		index := slices.IndexFunc(c.kinds, func(k kind) bool { k.Datapath = ""; return k == flows.like })
		client := childSpec{name: "client", role: clientRole, host: c.network.Client, socket: paths.NoSocket}
		if flows.like.Entry == daemonBacked {
			client.socket = c.config.Socket
		}
		all = append(all, workload{flows.name, s.Flows, &client, func(ctx context.Context, n int, peak func() error) error {
			return c.passFlows(ctx, index, n, peak)
		}})
	}
	return append(all, workload{"policies", s.Policies, nil, c.passPolicies}, workload{"path records", s.Paths, nil, c.passPaths})
}

// passFlows opens flows, lists them, and has each carry a transfer.
func (c *coordinator) passFlows(ctx context.Context, index, n int, peak func() error) error {
	client := c.clients[0]
	if err := client.execute(ctx, command{Verb: hold, Kinds: []int{index}, Count: n}); err != nil {
		return err
	}
	listed := n
	if c.kinds[index].Entry == embedded {
		listed = 0
	}
	if err := c.awaitListed(ctx, listed); err != nil {
		return err
	}
	if err := errors.Join(peak(), client.execute(ctx, command{Verb: release})); err != nil {
		return err
	}
	return c.awaitListed(ctx, 0)
}

func (c *coordinator) awaitListed(ctx context.Context, n int) error {
	var listed []*neatv1.Flow
	var err error
	if !c.await(ctx, func(ctx context.Context) bool {
		listed, err = listFlows(ctx, c.flows)
		return err == nil && len(listed) == n
	}) {
		return errors.Join(fmt.Errorf("the daemon lists %d flows, and not %d", len(listed), n), err)
	}
	return nil
}

// passPolicies moves a folder of deny rules into place, has each rule decide
// once, adds one more, and replaces them all.
func (c *coordinator) passPolicies(ctx context.Context, n int, peak func() error) error {
	const firstPort = 1000
	address := func(i int) string { return fmt.Sprintf("127.%d.%d.1:80", 1+i/256, i%256) }
	denied := func(ctx context.Context, i int) bool {
		if i%2 == 0 {
			return c.denies(ctx, firstPort+i)
		}
		return c.deniesAddress(ctx, address(i))
	}
	rule := func(i int) string {
		match := fmt.Sprintf(`"port": {"value": %d}`, firstPort+i)
		if i%2 == 1 {
			match = fmt.Sprintf(`"remote_ip": {"value": "127.%d.%d.0/24"}`, 1+i/256, i%256)
		}
		return `{"match": {` + match + `}, "properties": [[]]}`
	}
	files := make(map[string]string, n)
	for i := range n {
		files[fmt.Sprint(i, ".policy")] = rule(i)
	}
	if err := c.swapPolicies(files); err != nil {
		return err
	}
	if !c.await(ctx, func(ctx context.Context) bool { return denied(ctx, 0) }) {
		return fmt.Errorf("the daemon does not load them: %s", &c.daemon.log)
	}
	for i := range n {
		if !denied(ctx, i) {
			return fmt.Errorf("rule %d of %d has no effect", i, n)
		}
	}
	if _, err := c.policies.PutPolicy(ctx, &neatv1.PutPolicyRequest{Name: "more.policy", Text: rule(n)}); err != nil {
		return err
	}
	if err := errors.Join(peak(), c.swapPolicies(map[string]string{"last.policy": emptyRule})); err != nil {
		return err
	}
	if !c.await(ctx, func(ctx context.Context) bool { return !denied(ctx, 0) }) {
		return errors.New("the rules outlast their files")
	}
	return nil
}

// swapPolicies replaces the folder as a whole, so that the daemon reads it once.
func (c *coordinator) swapPolicies(files map[string]string) error {
	next, old := c.policyDir()+".next", c.policyDir()+".old"
	err := os.Mkdir(next, 0o700)
	for name, text := range files {
		err = errors.Join(err, os.WriteFile(next+"/"+name, []byte(text), 0o600))
	}
	if err != nil {
		return err
	}
	return errors.Join(os.Rename(c.policyDir(), old), os.Rename(next, c.policyDir()), os.RemoveAll(old))
}

// passPaths records paths, has each take part in a decision, and lists them.
func (c *coordinator) passPaths(ctx context.Context, n int, peak func() error) error {
	for i := range n {
		remote := fmt.Sprint(netem.ServerIPv4, ":", 1+i)
		record := &neatv1.RecordPathRequest{Transport: string(api.TCP), Remote: remote, Outcome: neatv1.Outcome_OUTCOME_SUCCEEDED, RttMs: 10}
		if _, err := c.cib.RecordPath(ctx, record); err != nil {
			return err
		}
		if _, err := c.flows.Explain(ctx, &neatv1.ExplainRequest{Address: remote}); err != nil {
			return err
		}
	}
	listed := 0
	for request, more := new(neatv1.GetCibRequest), true; more; more = request.GetPageToken() != "" {
		page, err := c.cib.GetCib(ctx, request)
		if err != nil {
			return err
		}
		listed, request.PageToken = listed+len(page.GetPaths()), page.GetNextPageToken()
	}
	if listed != n {
		return fmt.Errorf("the daemon lists %d records, and not %d", listed, n)
	}
	// The daemon stores them within two seconds, which is part of the work.
	pause(ctx, 3*time.Second)
	return peak()
}
