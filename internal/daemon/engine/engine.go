// Package engine is the SDK as the daemon runs it for its callers: under the
// host's policy, with each user's own path records, and lending no privilege.
package engine

import (
	"context"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/memory"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/steer"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports/mptcp/pathmanager"
)

// Config is what an [Engine] works with.
type Config struct {
	// Rules returns the set in force.
	Rules  func() *policy.Rules
	Memory *memory.Store
	Flows  *flows.Registry
	// Paths is nil unless the daemon manages MPTCP's paths.
	Paths *pathmanager.Manager
	// Dialed, if set, is told of each dial that the daemon itself made.
	Dialed func(origin flows.Origin, took time.Duration, err error)
}

// An Engine is safe for concurrent use.
type Engine struct {
	config Config
	held   heldFlows
	users  users
	loans  loans
	groups *steer.Groups
}

// New returns an Engine.
func New(config Config) *Engine { return &Engine{config: config, groups: steer.NewGroups()} }

// A Request is a caller's intent.
type Request struct {
	Caller  peer.Identity
	Origin  flows.Origin
	Address string
	Options []api.Option
}

// A Flow is one whose socket the daemon holds. It is listed until it is closed.
type Flow struct {
	*api.Flow
	ID flows.ID
}

// Dial opens a flow.
func (e *Engine) Dial(ctx context.Context, r Request) (*Flow, error) {
	release, err := e.config.Flows.Reserve(r.Caller)
	if err != nil {
		return nil, err
	}
	defer release()
	began, h := time.Now(), e.newHost(r)
	flow, err := api.Dial(session.WithHost(ctx, h), r.Address, r.Options...)
	if e.config.Dialed != nil {
		e.config.Dialed(r.Origin, time.Since(began), err)
	}
	if err != nil {
		return nil, err
	}
	return h.claim(flow), nil
}

// Explain tells what a dial would do.
func (e *Engine) Explain(ctx context.Context, r Request) (api.Explanation, error) {
	return api.Explain(session.WithHost(ctx, e.newHost(r)), r.Address, r.Options...)
}

// A Listener accepts flows for one caller.
type Listener struct {
	*api.Listener
	host    *host
	release func()
}

// Listen opens a listener.
func (e *Engine) Listen(ctx context.Context, r Request) (*Listener, error) {
	_, release, err := e.users.take(r.Caller, listeners)
	if err != nil {
		return nil, err
	}
	h := e.newHost(r)
	listener, err := api.Listen(session.WithHost(ctx, h), r.Address, r.Options...)
	if err != nil {
		release()
		return nil, err
	}
	return &Listener{listener, h, release}, nil
}

// Close stops accepting. Flows that were accepted stay open.
func (l *Listener) Close() error {
	defer l.release()
	return l.Listener.Close()
}

// Accept waits for the next flow. It resets those that take the caller past the limit.
func (l *Listener) Accept() (*Flow, error) {
	for {
		accepted, err := l.AcceptFlow()
		if err != nil {
			return nil, err
		}
		flow := l.host.claim(accepted)
		if !l.host.engine.config.Flows.Exceeds(l.host.caller) {
			return flow, nil
		}
		_ = flow.Abort()
	}
}
