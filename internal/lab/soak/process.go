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

// A childSpec says how to start a child.
type childSpec struct {
	name, role string
	args       []string
	host       *netem.Host
	privileged bool
	socket     string // its NEAT_SOCKET
	kinds      []int  // of a client
}

// A process is a child as the coordinator sees it. Only one goroutine at a time may
// send it commands.
type process struct {
	childSpec
	cmd       *exec.Cmd
	commands  *json.Encoder
	snapshots chan Snapshot
	exited    chan struct{}
	stopping  atomic.Bool // it is being ended on purpose
	log       tail
}

func (c *coordinator) start(ctx context.Context, spec childSpec) (*process, error) {
	p := &process{childSpec: spec, cmd: netem.Self(ctx, spec.role, spec.args...), snapshots: make(chan Snapshot, 1), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr = append(p.cmd.Env, "NEAT_SOCKET="+spec.socket, "NOTIFY_SOCKET=", "GORACE=halt_on_error=1 atexit_sleep_ms=0"), &p.log
	in, err := p.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if spec.privileged {
		err = spec.host.Do(p.cmd.Start)
	} else {
		err = spec.host.StartUnprivileged(p.cmd)
	}
	if err != nil {
		return nil, err
	}
	c.running.Go(func() {
		defer close(p.exited)
		for decoder, n := json.NewDecoder(out), (message{}); decoder.Decode(&n) == nil; n = (message{}) {
			if n.Result != nil {
				c.record.add(*n.Result)
			} else {
				p.snapshots <- *n.Snapshot
			}
		}
		if err := p.cmd.Wait(); !p.stopping.Load() {
			c.fail(fmt.Errorf("the %s ended (%w): %s", p.name, err, &p.log))
		}
	})
	c.config.Seed++ // so that no two children draw the same transfers
	p.commands = json.NewEncoder(in)
	p.send(c.config)
	_, err = p.count(ctx, false) // it answers once it has started
	return p, err
}

// send sends the child a command. It ignores errors, since a child that has ended
// fails the run by itself.
func (p *process) send(o any) { _ = p.commands.Encode(o) }

func (p *process) count(ctx context.Context, drain bool) (Snapshot, error) {
	return p.ask(ctx, command{Verb: count, Drain: drain})
}

func (p *process) execute(ctx context.Context, o command) error {
	_, err := p.ask(ctx, o)
	return err
}

func (p *process) ask(ctx context.Context, o command) (Snapshot, error) {
	p.send(o)
	select {
	case snapshot := <-p.snapshots:
		return snapshot, nil
	case <-ctx.Done():
		return Snapshot{}, context.Cause(ctx)
	case <-time.After(waitTimeout):
		return Snapshot{}, fmt.Errorf("the %s does not answer: %s", p.name, &p.log)
	}
}

func (p *process) end(signal os.Signal) error {
	p.stopping.Store(true)
	_ = p.cmd.Process.Signal(signal) // it may have ended
	select {
	case <-p.exited:
		return nil
	case <-time.After(waitTimeout):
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
