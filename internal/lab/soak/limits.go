package soak

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/util/paths"
)

// Limits tries input at the limits that docs/limits.md states, and just past them.
type Limits struct {
	// Brief leaves out the folders that take seconds to write and to read.
	Brief bool
}

// A Refusal is the result of exceeding one limit.
type Refusal struct {
	Limit string
	Error string
	Took  time.Duration
	// Fault is empty if the limit is as stated, and the error names it.
	Fault string `json:",omitempty"`
}

// A probe tests a limit with input of a size that should be accepted, and then of a
// size that should be refused.
type probe struct {
	limit          string
	taken, refused int
	// says is the part of the error that names the limit.
	says string
	// prepare does the work that should not be timed, and returns the attempt.
	prepare func(n int) (func(context.Context) error, error)
}

// exactly returns a probe that tries most and most+1. Its input must take no time to make.
func exactly(limit string, most int, says string, try func(ctx context.Context, n int) error) probe {
	return probe{limit, most, most + 1, says, func(n int) (func(context.Context) error, error) {
		return func(ctx context.Context) error { return try(ctx, n) }, nil
	}}
}

// roughly is like exactly, for a limit that also counts an envelope around the input.
func roughly(limit string, most, envelope int, says string, try func(ctx context.Context, n int) error) probe {
	p := exactly(limit, most, says, try)
	p.taken, p.refused = most-envelope, most+envelope
	return p
}

// Run tries the limits. Call it only once, in a process that [netem.Isolate] has started.
func (l Limits) Run(ctx context.Context) (all []Refusal, _ error) {
	c := &coordinator{Plan: Plan{Brief: l.Brief}}
	err := c.inLab(ctx, netem.Topology{Veth: true}, func(ctx context.Context) (err error) {
		if err := errors.Join(os.Setenv(paths.SocketVariable, paths.NoSocket), os.Mkdir(c.policyDir(), 0o700)); err != nil {
			return err
		}
		if c.server, err = c.start(ctx, c.serverSpec()); err != nil {
			return err
		}
		if c.daemon, err = c.start(ctx, c.daemonSpec("--http", httpAddress)); err != nil {
			return err
		}
		if err := c.awaitDaemon(ctx); err != nil {
			return err
		}
		for _, probes := range [][]probe{c.sdkProbes(), c.policyProbes(), c.folderProbes(), c.grpcProbes(), c.httpProbes()} {
			for _, p := range probes {
				all = append(all, p.run(ctx))
			}
		}
		return c.awaitDaemon(ctx)
	})
	return all, err
}

func (p probe) run(ctx context.Context) Refusal {
	r := Refusal{Limit: p.limit}
	if _, err := p.try(ctx, p.taken); err != nil {
		r.Fault = fmt.Sprintf("%d is refused: %.300s", p.taken, err)
		return r
	}
	took, err := p.try(ctx, p.refused)
	if r.Took = took; err == nil {
		r.Fault = fmt.Sprintf("%d is taken", p.refused)
	} else if r.Error = fmt.Sprintf("%.1000s", err); !strings.Contains(r.Error, p.says) {
		r.Fault = fmt.Sprintf("the error does not say %q, but: %s", p.says, r.Error)
	}
	return r
}

func (p probe) try(ctx context.Context, n int) (time.Duration, error) {
	attempt, err := p.prepare(n)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	began := time.Now()
	err = attempt(ctx)
	return time.Since(began), err
}

func letters(n int) string { return strings.Repeat("x", n) }

// numbered returns n texts, each of which has its index in place of %d.
func numbered(n int, format string) []string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i)
	}
	return texts
}

func listOf(n int, format string) string { return strings.Join(numbered(n, format), ",") }
