package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/paths"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	"github.com/neat-go/neat/transports"
)

// waitTimeout bounds each wait for something that should take a moment. It only keeps
// a broken run from lasting for ever, so no check depends on speed.
const waitTimeout = 2 * time.Minute

// A Plan describes a run.
type Plan struct {
	// Duration is the time under load. A phase runs longer if some fault has not yet been injected.
	Duration time.Duration
	Links    [2]netem.Link
	Seed     uint64
	// Brief leaves out what a peer notices only by a timeout, so that the run
	// can end in seconds: lost resets, and the killing of SCTP over UDP.
	Brief bool
}

type coordinator struct {
	Plan
	network  *netem.Network
	progress io.Writer
	folder   string
	config   childConfig
	kinds    []kind
	record   *record
	began    time.Time

	flows    neatv1.FlowServiceClient
	policies neatv1.PolicyServiceClient
	cib      neatv1.CibServiceClient

	running sync.WaitGroup
	fail    context.CancelCauseFunc

	clients                                    []*process
	server, daemon, victimServer, victimClient *process
	usage                                      map[*process]*ProcessUsage
	orphaned                                   []Object // held by daemons that have ended
}

// Run runs the soak. Call it only once, in a process that [netem.Isolate] has started.
func (p Plan) Run(ctx context.Context, progress io.Writer) (Findings, error) {
	c := &coordinator{Plan: p, progress: progress, usage: make(map[*process]*ProcessUsage)}
	if err := c.inLab(ctx, netem.Topology{Links: p.Links[:], Seed: p.Seed}, c.runLoad); err != nil {
		return Findings{}, err
	}
	return c.record.Findings, nil
}

// inLab builds the lab, calls body, and then kills the child processes.
func (c *coordinator) inLab(ctx context.Context, topology netem.Topology, body func(context.Context) error) error {
	c.config = childConfig{Abilities: Abilities{EBPF: ccc.CheckEBPF() == nil, Subflows: ccc.CheckSubflows() == nil, KernelSCTP: engine.SCTP.Check(transports.Settings{}) == nil}, Seed: c.Seed << 16, Brief: c.Brief}
	c.kinds = c.config.kinds()
	c.record = newRecord(c.config.Abilities, c.kinds)
	err := c.build(topology)
	if err == nil {
		c.folder, err = os.MkdirTemp("", "neat-soak")
	}
	if err != nil {
		return err
	}
	defer os.RemoveAll(c.folder)
	c.config.Socket = filepath.Join(c.folder, "sock")
	conn, err := connect(c.config.Socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	c.flows, c.policies, c.cib = neatv1.NewFlowServiceClient(conn), neatv1.NewPolicyServiceClient(conn), neatv1.NewCibServiceClient(conn)

	runCtx, fail := context.WithCancelCause(ctx)
	c.fail = fail
	c.fail(cmp.Or(body(runCtx), errOver)) // cancelling kills the children
	c.running.Wait()
	if err := context.Cause(runCtx); !errors.Is(err, errOver) {
		return err
	}
	return nil
}

var errOver = errors.New("the run is over")

func (c *coordinator) build(topology netem.Topology) (err error) {
	topology.Names = make(map[string][]netip.Addr)
	for index := range c.kinds {
		topology.Names[hostOf(index)] = [][]netip.Addr{{netem.ServerIPv6, netem.ServerIPv4}, {netem.ServerIPv4}}[index%2]
	}
	if c.network, err = netem.New(topology); err != nil {
		return err
	}
	// Since 6.12, Linux takes one ill-timed flap for a firewall, and dials no MPTCP for an hour.
	_ = c.network.Client.SetSysctl("net.mptcp.blackhole_timeout", "0")
	c.config.Identity, c.config.Key, err = newIdentity()
	return err
}

func (c *coordinator) runLoad(ctx context.Context) error {
	if err := c.startChildren(ctx); err != nil {
		return err
	}
	c.began = time.Now()
	// Run one round before the baseline, so that it includes what is made once and kept,
	// such as the eBPF programs.
	if err := c.round(ctx, false); err != nil {
		return err
	}
	if err := c.baseline(ctx, append(slices.Clone(c.clients), c.server)...); err != nil {
		return err
	}
	c.announce("the first stretch begins, in which the daemon is killed")
	c.record.update(func() { c.record.beforeFaults = false })
	r := rand.New(rand.NewPCG(c.Seed, 0))
	if err := c.phase(ctx, r, false); err != nil {
		return err
	}
	// Killing the daemon would hide its leaks, so it now stays alive to the end.
	if err := c.round(ctx, true); err != nil {
		return err
	}
	if err := c.baseline(ctx, c.daemon); err != nil {
		return err
	}
	c.announce("the last stretch begins, which one daemon lives through")
	c.record.update(func() { c.record.last = true })
	if err := c.phase(ctx, r, true); err != nil {
		return err
	}
	return c.conclude(ctx)
}

func (c *coordinator) startChildren(ctx context.Context) (err error) {
	client, server, dir := c.network.Client, c.network.Server, c.policyDir()
	if err := errors.Join(os.Mkdir(dir, 0o700), c.writeTransportPolicies()); err != nil {
		return err
	}
	specs := []childSpec{
		{name: "embedded client", role: clientRole, host: client, socket: paths.NoSocket},
		{name: "privileged embedded client", role: clientRole, host: client, socket: paths.NoSocket, privileged: true},
		{name: "daemon's client", role: clientRole, host: client, socket: c.config.Socket},
		{name: "privileged daemon's client", role: clientRole, host: client, socket: c.config.Socket, privileged: true},
		{name: "gRPC and proxy client", role: clientRole, host: client, socket: paths.NoSocket},
	}
	victim := childSpec{name: "doomed client", role: clientRole, host: client, socket: c.config.Socket}
	for index, k := range c.kinds {
		at := slices.IndexFunc(specs, func(spec childSpec) bool {
			return spec.privileged == k.Privileged && (spec.socket != paths.NoSocket) == (k.Entry == daemonBacked)
		})
		if k.Entry.relayed() {
			at = len(specs) - 1
		}
		specs[at].kinds = append(specs[at].kinds, index)
		if k.Entry != embedded && k.Entry != viaAccept && !k.Privileged && k.survivesKill() && (!c.Brief || !k.slowToDie()) {
			victim.kinds = append(victim.kinds, index)
		}
	}
	c.clients = make([]*process, len(specs))
	places := []**process{&c.server, &c.victimServer, &c.victimClient, &c.daemon}
	for i := range specs {
		places = append(places, &c.clients[i])
	}
	specs = append([]childSpec{
		c.serverSpec(),
		{name: "doomed server", role: victimServerRole, host: server, socket: paths.NoSocket},
		victim,
		c.daemonSpec("--mptcp-path-manager"),
	}, specs...)
	for i, spec := range specs {
		if *places[i], err = c.start(ctx, spec); err != nil {
			return err
		}
	}
	return c.awaitDaemon(ctx)
}

func (c *coordinator) serverSpec() childSpec {
	return childSpec{name: "server", role: serverRole, host: c.network.Server, socket: paths.NoSocket, privileged: true}
}

func (c *coordinator) daemonSpec(flags ...string) childSpec {
	return childSpec{name: "daemon", role: daemonRole, host: c.network.Client, socket: paths.NoSocket, privileged: true, args: append(flags,
		"--socket", c.config.Socket, "--policy-dir", c.policyDir(), "--state-dir", c.stateDir(),
		"--proxy", proxyAddress, "--drain-timeout", "200ms", "--log-level", "error",
	)}
}

func (c *coordinator) stateDir() string { return filepath.Join(c.folder, "state") }

// kindsOf returns the kinds that a client may run now.
func (c *coordinator) kindsOf(p *process, daemonStays, inRound bool) []int {
	return slices.DeleteFunc(slices.Clone(p.kinds), func(index int) bool {
		k := c.kinds[index]
		return c.Brief && k.slowToDie() && k.Entry.relayed() && !daemonStays || inRound && daemonStays && k.Entry == embedded
	})
}

func (c *coordinator) round(ctx context.Context, daemonStays bool) error {
	for _, p := range c.clients {
		p.send(command{Verb: round, Kinds: c.kindsOf(p, daemonStays, true)})
	}
	defer c.announce("each combination has been tried")
	return c.awaitIdle(ctx, c.clients...)
}

func (c *coordinator) announce(stage string) {
	c.record.update(func() {
		_, _ = fmt.Fprintf(c.progress, "  %v: %s; %d transfers completed, %d broken, %d not opened\n",
			time.Since(c.began).Round(time.Second), stage, c.record.Completed, c.record.Broken, c.record.Refused)
	})
}

func (c *coordinator) awaitDaemon(ctx context.Context) error {
	if !c.await(ctx, func(ctx context.Context) bool {
		_, err := c.policies.ListPolicies(ctx, &neatv1.ListPoliciesRequest{})
		return err == nil
	}) {
		return fmt.Errorf("the daemon does not serve: %s", &c.daemon.log)
	}
	return nil
}

// await polls a condition, and reports whether it came to hold in time.
func (c *coordinator) await(ctx context.Context, holds func(context.Context) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	for !holds(ctx) {
		if !pause(ctx, 20*time.Millisecond) {
			return false
		}
	}
	return true
}

// pause sleeps for d, and reports false if ctx ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
