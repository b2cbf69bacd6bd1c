package engine

import (
	"context"
	"syscall"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/multipath/manager"
	"github.com/neat-go/neat/internal/multipath/steering"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
	"github.com/neat-go/neat/transports"
)

// PathPolicy answers the path manager as policy would answer an MPTCP dial or
// listener with no intent and no name. A path that it would deny is off.
func PathPolicy(rules func() *policy.Rules) func(manager.Question) manager.Rule {
	return func(q manager.Question) manager.Rule {
		knowledge := selection.Knowledge{
			Rules: rules(), Caller: policy.Caller{UID: q.UID}, Transports: stack.Transports,
			Path: func(cib.PathKey, time.Time) cib.Path { return cib.Path{} },
		}
		advice := knowledge.Advise(context.Background(), selection.Question{
			Transports: []transports.Name{transports.MPTCP},
			Endpoints:  []selection.Endpoint{{Listening: q.Accepted, Address: q.Address, Route: q.Route}},
		}, time.Now())
		candidates := advice[0].Decision.Candidates
		if len(candidates) == 0 {
			return manager.Rule{Use: manager.Off}
		}
		property, _ := candidates[0].Properties.Get("allow_bypass")
		bypass, _ := property.Value.Number()
		rule := manager.Rule{AllowBypass: bypass != 0}
		if use, ok := candidates[0].Properties.Get(selection.KeySubflow); ok {
			switch name, _ := use.Value.Text(); name {
			case "active":
			case "backup":
				rule.Use = manager.Backup
			default: // also a misspelling, which must not cost money
				rule.Use = manager.Off
			}
		}
		return rule
	}
}

// ManagesPaths reports whether MPTCP connections can be steered.
func (a adviser) ManagesPaths() bool { return a.engine.config.Paths != nil }

// Claim takes on the steering of one of the caller's connections.
func (a adviser) Claim(socket syscall.Conn) (session.Claim, error) {
	if !a.ManagesPaths() {
		return nil, session.ErrNoPathManager
	}
	_, release, err := a.engine.users.take(a.caller, steered)
	if err != nil {
		return nil, err
	}
	claim, err := a.engine.config.Paths.Claim(socket)
	if err != nil {
		release()
		return nil, err
	}
	go func() {
		<-claim.Done()
		release()
	}()
	return claim, nil
}

// Unbind lets a bound connection have subflows on other interfaces.
func (a adviser) Unbind(socket syscall.Conn) error {
	if !a.ManagesPaths() {
		return session.ErrNoPathManager
	}
	return a.engine.config.Paths.Roam(socket)
}

// Steer is [session.Client.Steer] for the daemon's own flows.
func (h *host) Steer(_ context.Context, socket syscall.Conn) (steering.Switch, error) {
	return h.Claim(socket)
}

// Roam is [session.Client.Roam] for the daemon's own flows.
func (h *host) Roam(_ context.Context, socket syscall.Conn) error { return h.Unbind(socket) }
