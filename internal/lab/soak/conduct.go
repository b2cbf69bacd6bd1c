package soak

import (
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
	"github.com/neat-go/neat/internal/lab"
	"github.com/neat-go/neat/internal/stack"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	"github.com/neat-go/neat/transports"
)

// patience bounds each wait for something that should take a moment. It only
// keeps a broken run from lasting for ever, so no check depends on speed.
const patience = 2 * time.Minute

// A Plan describes a run.
type Plan struct {
	// Duration is the time under load. A stretch goes on until each of its troubles has come.
	Duration time.Duration
	Links    [2]lab.Link
	Seed     uint64
	// Brief leaves out what a peer notices only by a timeout, so that the run
	// can end in seconds: lost resets, and the killing of SCTP over UDP.
	Brief bool
}

type conductor struct {
	Plan
	network  *lab.Network
	progress io.Writer
	folder   string
	brief    brief
	kinds    []kind
	record   *record
	began    time.Time

	flows    neatv1.FlowServiceClient
	policies neatv1.PolicyServiceClient

	running sync.WaitGroup
	fail    context.CancelCauseFunc

	clients                                    []*process
	server, daemon, doomedServer, doomedClient *process
	holdings                                   map[*process]*Holding
}

// Run works once, in a process that [lab.Isolate] has started.
func (p Plan) Run(ctx context.Context, progress io.Writer) (Findings, error) {
	c := &conductor{Plan: p, progress: progress, holdings: make(map[*process]*Holding)}
	c.brief = brief{Abilities: Abilities{EBPF: ccc.CheckEBPF() == nil, KernelSCTP: stack.SCTP.Check(transports.Settings{}) == nil}, Seed: p.Seed << 16, Brief: p.Brief}
	c.kinds = c.brief.kinds()
	c.record = newRecord(c.brief.Abilities, c.kinds)
	err := c.build()
	if err == nil {
		c.folder, err = os.MkdirTemp("", "neat-soak")
	}
	if err != nil {
		return Findings{}, err
	}
	defer os.RemoveAll(c.folder)
	c.brief.Socket = filepath.Join(c.folder, "sock")
	conn, err := connect(c.brief.Socket)
	if err != nil {
		return Findings{}, err
	}
	defer conn.Close()
	c.flows, c.policies = neatv1.NewFlowServiceClient(conn), neatv1.NewPolicyServiceClient(conn)

	ctx, c.fail = context.WithCancelCause(ctx)
	c.fail(c.conduct(ctx)) // which kills the actors
	c.running.Wait()
	if err := context.Cause(ctx); !errors.Is(err, context.Canceled) {
		return Findings{}, err
	}
	for _, path := range c.network.Paths {
		for _, s := range []lab.Stats{path.Stats(lab.ToServer), path.Stats(lab.ToClient)} {
			c.record.Delivered, c.record.Late, c.record.Missed = c.record.Delivered+s.Delivered, c.record.Late+s.Late, c.record.Missed+s.Missed
		}
	}
	return c.record.Findings, nil
}

func (c *conductor) build() (err error) {
	names := make(map[string][]netip.Addr)
	for index := range c.kinds {
		names[hostOf(index)] = [][]netip.Addr{{lab.ServerIPv6, lab.ServerIPv4}, {lab.ServerIPv4}}[index%2]
	}
	if c.network, err = lab.New(lab.Topology{Links: c.Links[:], Seed: c.Seed, Names: names}); err == nil {
		c.brief.Identity, c.brief.Key, err = newIdentity()
	}
	return err
}

func (c *conductor) conduct(ctx context.Context) error {
	if err := c.cast(ctx); err != nil {
		return err
	}
	c.began = time.Now()
	// What is made once and kept, such as the eBPF programs, is there after a round.
	if err := c.round(ctx, false); err != nil {
		return err
	}
	if err := c.baseline(ctx, append(slices.Clone(c.clients), c.server)...); err != nil {
		return err
	}
	c.announce("the first stretch begins, in which the daemon is killed")
	r := rand.New(rand.NewPCG(c.Seed, 0))
	if err := c.stretch(ctx, r, false); err != nil {
		return err
	}
	// A daemon that is killed forgets its leaks, so this one stays.
	if err := c.round(ctx, true); err != nil {
		return err
	}
	if err := c.baseline(ctx, c.daemon); err != nil {
		return err
	}
	c.announce("the last stretch begins, which one daemon lives through")
	c.record.update(func() { c.record.last = true })
	if err := c.stretch(ctx, r, true); err != nil {
		return err
	}
	return c.conclude(ctx)
}

func (c *conductor) cast(ctx context.Context) (err error) {
	const none = "none"
	client, server, dir := c.network.Client, c.network.Server, c.policyDir()
	if err := errors.Join(os.Mkdir(dir, 0o700), c.writeSCTPPolicies()); err != nil {
		return err
	}
	castings := []casting{
		{name: "embedded client", role: clientRole, host: client, socket: none},
		{name: "privileged embedded client", role: clientRole, host: client, socket: none, privileged: true},
		{name: "daemon's client", role: clientRole, host: client, socket: c.brief.Socket},
		{name: "privileged daemon's client", role: clientRole, host: client, socket: c.brief.Socket, privileged: true},
		{name: "gRPC and proxy client", role: clientRole, host: client, socket: none},
	}
	doomed := casting{name: "doomed client", role: clientRole, host: client, socket: c.brief.Socket}
	for index, k := range c.kinds {
		at := slices.IndexFunc(castings, func(cast casting) bool {
			return cast.privileged == k.Privileged && (cast.socket != none) == (k.Way == backed)
		})
		if k.Way.relayed() {
			at = len(castings) - 1
		}
		castings[at].kinds = append(castings[at].kinds, index)
		if k.Way != embedded && k.Way != viaAccept && !k.Privileged && k.survivesKill() && (!c.Brief || !k.slowToDie()) {
			doomed.kinds = append(doomed.kinds, index)
		}
	}
	c.clients = make([]*process, len(castings))
	places := []**process{&c.server, &c.doomedServer, &c.doomedClient, &c.daemon}
	for i := range castings {
		places = append(places, &c.clients[i])
	}
	castings = append([]casting{
		{name: "server", role: serverRole, host: server, socket: none, privileged: true},
		{name: "doomed server", role: doomedServerRole, host: server, socket: none},
		doomed,
		{name: "daemon", role: daemonRole, host: client, socket: none, privileged: true, args: []string{
			"--socket", c.brief.Socket, "--policy-dir", dir, "--state-dir", filepath.Join(c.folder, "state"),
			"--proxy", proxyAddress, "--mptcp-path-manager", "--drain-timeout", "200ms", "--log-level", "error",
		}},
	}, castings...)
	for i, cast := range castings {
		if *places[i], err = c.start(ctx, cast); err != nil {
			return err
		}
	}
	return c.awaitDaemon(ctx)
}

// kindsOf returns those that a client may run now.
func (c *conductor) kindsOf(p *process, daemonStays, inRound bool) []int {
	return slices.DeleteFunc(slices.Clone(p.kinds), func(index int) bool {
		k := c.kinds[index]
		return c.Brief && k.slowToDie() && k.Way.relayed() && !daemonStays || inRound && daemonStays && k.Way == embedded
	})
}

func (c *conductor) round(ctx context.Context, daemonStays bool) error {
	for _, p := range c.clients {
		p.order(order{Verb: round, Kinds: c.kindsOf(p, daemonStays, true)})
	}
	defer c.announce("each combination has been tried")
	return c.awaitIdle(ctx, c.clients...)
}

func (c *conductor) announce(stage string) {
	c.record.update(func() {
		_, _ = fmt.Fprintf(c.progress, "  %v: %s; %d transfers completed, %d broken, %d not opened\n",
			time.Since(c.began).Round(time.Second), stage, c.record.Completed, c.record.Broken, c.record.Refused)
	})
}

func (c *conductor) awaitDaemon(ctx context.Context) error {
	if !c.await(ctx, func(ctx context.Context) bool {
		_, err := c.policies.ListPolicies(ctx, &neatv1.ListPoliciesRequest{})
		return err == nil
	}) {
		return fmt.Errorf("the daemon does not serve: %s", &c.daemon.log)
	}
	return nil
}

// await reports whether the condition came to hold.
func (c *conductor) await(ctx context.Context, holds func(context.Context) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !holds(ctx) {
		if !pause(ctx, 20*time.Millisecond) {
			return false
		}
	}
	return true
}

// pause reports whether ctx has outlasted it.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
