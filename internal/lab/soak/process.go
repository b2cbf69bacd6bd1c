package soak

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// A casting says how to start an actor.
type casting struct {
	name, role string
	args       []string
	host       *netem.Host
	privileged bool
	socket     string // its NEAT_SOCKET
	kinds      []int  // of a client
}

// A process is an actor as the conductor sees it. One goroutine at a time gives it orders.
type process struct {
	casting
	cmd      *exec.Cmd
	orders   *json.Encoder
	censuses chan Census
	exited   chan struct{}
	doomed   atomic.Bool // its end is no failure
	log      tail
}

func (c *conductor) start(ctx context.Context, cast casting) (*process, error) {
	p := &process{casting: cast, cmd: netem.Self(ctx, cast.role, cast.args...), censuses: make(chan Census, 1), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr = append(p.cmd.Env, "NEAT_SOCKET="+cast.socket, "NOTIFY_SOCKET=", "GORACE=halt_on_error=1 atexit_sleep_ms=0"), &p.log
	in, err := p.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if cast.privileged {
		err = cast.host.Do(p.cmd.Start)
	} else {
		err = cast.host.StartUnprivileged(p.cmd)
	}
	if err != nil {
		return nil, err
	}
	c.running.Go(func() {
		defer close(p.exited)
		for decoder, n := json.NewDecoder(out), (news{}); decoder.Decode(&n) == nil; n = (news{}) {
			if n.Ending != nil {
				c.record.add(*n.Ending)
			} else {
				p.censuses <- *n.Census
			}
		}
		if err := p.cmd.Wait(); !p.doomed.Load() {
			c.fail(fmt.Errorf("the %s ended (%w): %s", p.name, err, &p.log))
		}
	})
	c.brief.Seed++ // so that no two draw the same transfers
	p.orders = json.NewEncoder(in)
	p.order(c.brief)
	_, err = p.count(ctx, false) // it answers once it has started
	return p, err
}

// order ignores a process that has ended, which fails the run by itself.
func (p *process) order(o any) { _ = p.orders.Encode(o) }

func (p *process) count(ctx context.Context, drain bool) (Census, error) {
	return p.ask(ctx, order{Verb: count, Drain: drain})
}

func (p *process) carryOut(ctx context.Context, o order) error {
	_, err := p.ask(ctx, o)
	return err
}

func (p *process) ask(ctx context.Context, o order) (Census, error) {
	p.order(o)
	select {
	case census := <-p.censuses:
		return census, nil
	case <-ctx.Done():
		return Census{}, context.Cause(ctx)
	case <-time.After(patience):
		return Census{}, fmt.Errorf("the %s does not answer: %s", p.name, &p.log)
	}
}

func (p *process) end(signal os.Signal) error {
	p.doomed.Store(true)
	_ = p.cmd.Process.Signal(signal) // it may have ended
	select {
	case <-p.exited:
		return nil
	case <-time.After(patience):
		return fmt.Errorf("the %s does not end: %s", p.name, &p.log)
	}
}

// A tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(p []byte) (int, error) {
	const kept = 16 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p...)
	t.text = t.text[max(len(t.text)-kept, 0):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.TrimSpace(string(t.text))
}
