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
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/internal/util/paths"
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
	Links    [2]netem.Link
	Seed     uint64
	// Brief leaves out what a peer notices only by a timeout, so that the run
	// can end in seconds: lost resets, and the killing of SCTP over UDP.
	Brief bool
}

type conductor struct {
	Plan
	network  *netem.Network
	progress io.Writer
	folder   string
	brief    brief
	kinds    []kind
	record   *record
	began    time.Time

	flows    neatv1.FlowServiceClient
	policies neatv1.PolicyServiceClient
	cib      neatv1.CibServiceClient

	running sync.WaitGroup
	fail    context.CancelCauseFunc

	clients                                    []*process
	server, daemon, doomedServer, doomedClient *process
	holdings                                   map[*process]*Holding
	bequeathed                                 []Object // of the daemons that have ended
}

// Run works once, in a process that [netem.Isolate] has started.
func (p Plan) Run(ctx context.Context, progress io.Writer) (Findings, error) {
	c := &conductor{Plan: p, progress: progress, holdings: make(map[*process]*Holding)}
	if err := c.stage(ctx, netem.Topology{Links: p.Links[:], Seed: p.Seed}, c.conduct); err != nil {
		return Findings{}, err
	}
	return c.record.Findings, nil
}

// stage builds the lab for a play, and ends the actors after it.
func (c *conductor) stage(ctx context.Context, topology netem.Topology, play func(context.Context) error) error {
	c.brief = brief{Abilities: Abilities{EBPF: ccc.CheckEBPF() == nil, KernelSCTP: stack.SCTP.Check(transports.Settings{}) == nil}, Seed: c.Seed << 16, Brief: c.Brief}
	c.kinds = c.brief.kinds()
	c.record = newRecord(c.brief.Abilities, c.kinds)
	err := c.build(topology)
	if err == nil {
		c.folder, err = os.MkdirTemp("", "neat-soak")
	}
	if err != nil {
		return err
	}
	defer os.RemoveAll(c.folder)
	c.brief.Socket = filepath.Join(c.folder, "sock")
	conn, err := connect(c.brief.Socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	c.flows, c.policies, c.cib = neatv1.NewFlowServiceClient(conn), neatv1.NewPolicyServiceClient(conn), neatv1.NewCibServiceClient(conn)

	playing, fail := context.WithCancelCause(ctx)
	c.fail = fail
	c.fail(cmp.Or(play(playing), errOver)) // which kills the actors
	c.running.Wait()
	if err := context.Cause(playing); !errors.Is(err, errOver) {
		return err
	}
	return nil
}

var errOver = errors.New("the run is over")

func (c *conductor) build(topology netem.Topology) (err error) {
	topology.Names = make(map[string][]netip.Addr)
	for index := range c.kinds {
		topology.Names[hostOf(index)] = [][]netip.Addr{{netem.ServerIPv6, netem.ServerIPv4}, {netem.ServerIPv4}}[index%2]
	}
	if c.network, err = netem.New(topology); err != nil {
		return err
	}
	// Since 6.12, Linux takes one ill-timed flap for a firewall, and dials no MPTCP for an hour.
	_ = c.network.Client.SetSysctl("net.mptcp.blackhole_timeout", "0")
	c.brief.Identity, c.brief.Key, err = newIdentity()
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
	c.record.update(func() { c.record.calm = false })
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
	client, server, dir := c.network.Client, c.network.Server, c.policyDir()
	if err := errors.Join(os.Mkdir(dir, 0o700), c.writeSCTPPolicies()); err != nil {
		return err
	}
	castings := []casting{
		{name: "embedded client", role: clientRole, host: client, socket: paths.NoSocket},
		{name: "privileged embedded client", role: clientRole, host: client, socket: paths.NoSocket, privileged: true},
		{name: "daemon's client", role: clientRole, host: client, socket: c.brief.Socket},
		{name: "privileged daemon's client", role: clientRole, host: client, socket: c.brief.Socket, privileged: true},
		{name: "gRPC and proxy client", role: clientRole, host: client, socket: paths.NoSocket},
	}
	doomed := casting{name: "doomed client", role: clientRole, host: client, socket: c.brief.Socket}
	for index, k := range c.kinds {
		at := slices.IndexFunc(castings, func(cast casting) bool {
			return cast.privileged == k.Privileged && (cast.socket != paths.NoSocket) == (k.Way == backed)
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
		c.serverCasting(),
		{name: "doomed server", role: doomedServerRole, host: server, socket: paths.NoSocket},
		doomed,
		c.daemonCasting("--mptcp-path-manager"),
	}, castings...)
	for i, cast := range castings {
		if *places[i], err = c.start(ctx, cast); err != nil {
			return err
		}
	}
	return c.awaitDaemon(ctx)
}

func (c *conductor) serverCasting() casting {
	return casting{name: "server", role: serverRole, host: c.network.Server, socket: paths.NoSocket, privileged: true}
}

func (c *conductor) daemonCasting(flags ...string) casting {
	return casting{name: "daemon", role: daemonRole, host: c.network.Client, socket: paths.NoSocket, privileged: true, args: append(flags,
		"--socket", c.brief.Socket, "--policy-dir", c.policyDir(), "--state-dir", c.stateDir(),
		"--proxy", proxyAddress, "--drain-timeout", "200ms", "--log-level", "error",
	)}
}

func (c *conductor) stateDir() string { return filepath.Join(c.folder, "state") }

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
