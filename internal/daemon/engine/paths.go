package engine

import (
	"context"
	"syscall"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/daemon/mptcphost"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
	"github.com/neat-go/neat/transports/mptcp/pathmanager"
)

// PathPolicy returns the path manager's policy. Each path is judged as an MPTCP dial or
// listener with no intent and no host name. A path that policy would deny is off.
func PathPolicy(rules func() *policy.Rules) func(pathmanager.Question) pathmanager.Rule {
	return func(q pathmanager.Question) pathmanager.Rule {
		knowledge := selection.Knowledge{
			Rules: rules(), Caller: policy.Caller{UID: q.UID}, Transports: stack.Transports,
			Path: func(cib.PathKey, time.Time) cib.Path { return cib.Path{} },
		}
		advice := knowledge.Advise(context.Background(), selection.Question{
			Transports: []transports.Name{transports.MPTCP},
			Endpoints:  []selection.Endpoint{{Listening: q.Accepted, Address: q.Address, Route: mptcphost.CIBRoute(q.Route)}},
		}, time.Now())
		candidates := advice[0].Decision.Candidates
		if len(candidates) == 0 {
			return pathmanager.Rule{Use: pathmanager.Off}
		}
		property, _ := candidates[0].Properties.Get("allow_bypass")
		bypass, _ := property.Value.Number()
		rule := pathmanager.Rule{AllowBypass: bypass != 0}
		if use, ok := candidates[0].Properties.Get(selection.KeySubflow); ok {
			switch name, _ := use.Value.Text(); name {
			case "active":
			case "backup":
				rule.Use = pathmanager.Backup
			default: // a misspelt value counts as off, so that it cannot cost money
				rule.Use = pathmanager.Off
			}
		}
		return rule
	}
}

// ManagesPaths reports whether MPTCP connections can be steered.
func (a adviser) ManagesPaths() bool { return a.engine.config.Paths != nil }

// Steer gives the caller control of the subflows of one of its connections.
func (a adviser) Steer(socket syscall.Conn) (session.SubflowController, error) {
	if !a.ManagesPaths() {
		return nil, session.ErrNoPathManager
	}
	_, release, err := a.engine.users.take(a.caller, steered)
	if err != nil {
		return nil, err
	}
	controller, err := a.engine.config.Paths.Steer(socket)
	if err != nil {
		release()
		return nil, err
	}
	go func() {
		<-controller.Done()
		release()
	}()
	return controller, nil
}

// Unbind lets a bound connection have subflows on other interfaces.
func (a adviser) Unbind(socket syscall.Conn) error {
	if !a.ManagesPaths() {
		return session.ErrNoPathManager
	}
	return a.engine.config.Paths.Unbind(socket)
}

// Steer is [session.Client.Steer] for the daemon's own flows.
func (h *host) Steer(_ context.Context, socket syscall.Conn) (mptcp.SubflowController, error) {
	return h.adviser.Steer(socket)
}

// Unbind is [session.Client.Unbind] for the daemon's own flows.
func (h *host) Unbind(_ context.Context, socket syscall.Conn) error {
	return h.adviser.Unbind(socket)
}
