package api

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
)

// embedded is the engine inside this process. Every flow shares its CIB, which
// is how one dial profits from the last.
var embedded = struct {
	cib *cib.Base

	mu      sync.Mutex
	engines map[string]*embeddedEngine // by policy folder; "" is the default
}{cib: cib.New(), engines: make(map[string]*embeddedEngine)}

type embeddedEngine struct {
	selector  *selection.Selector
	knowledge selection.Knowledge
}

// A call is a dial, a listen or an explanation, ready to be made.
type call struct {
	selector *selection.Selector
	intent   selection.Intent
	host     session.Host // nil when embedded
}

var errTwoPolicies = errors.New("a policy folder was given, but " + paths.SocketVariable + " names a daemon, whose rules that would skip; " +
	"leave the folder out, or set " + paths.SocketVariable + "=none")

func prepare(ctx context.Context, options []Option) (c call, err error) {
	var dir string
	if len(options) > 0 { // spares the plain dial an allocation
		var s settings
		if err := s.apply(options); err != nil {
			return c, err
		}
		c.intent, dir = s.intent, s.policyDir
	}
	if c.host = session.HostOf(ctx); c.host != nil {
		c.selector = hostedSelector(c.host)
		return c, nil
	}
	if dir != "" && session.Named() {
		return c, errTwoPolicies
	}
	if dir == "" {
		if client, err := daemonFinder.Find(ctx); client != nil || err != nil {
			c.selector, c.host = daemonSelector(), daemon{}
			return c, err
		}
	}
	engine, err := embeddedFor(dir)
	if err == nil {
		c.selector = engine.selector
	}
	return c, err
}

// embeddedFor loads a folder's rules on first use. A broken folder fails every
// call until it is mended, as going on would skip its deny rules.
func embeddedFor(dir string) (*embeddedEngine, error) {
	embedded.mu.Lock()
	defer embedded.mu.Unlock()
	if engine := embedded.engines[dir]; engine != nil {
		return engine, nil
	}
	folder := dir
	if folder == "" {
		folder = paths.ExistingPolicyDir()
	}
	engine, err := newEmbedded(folder)
	if err == nil {
		embedded.engines[dir] = engine
	}
	return engine, err
}

func newEmbedded(folder string) (*embeddedEngine, error) {
	rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: folder, CIBDir: folder})
	if err != nil {
		return nil, fmt.Errorf("load policy: %w", err)
	}
	caller := policy.Caller{UID: peer.Self().UID, Executable: peer.Self().Executable}
	return &embeddedEngine{
		selector:  selection.New(selection.Config{Rules: rules, Caller: caller, CIB: embedded.cib, Transports: stack.Transports, Vet: vetControl(nil)}),
		knowledge: selection.Knowledge{Rules: rules, Caller: caller, Transports: stack.Transports, Path: embedded.cib.Path},
	}, nil
}
