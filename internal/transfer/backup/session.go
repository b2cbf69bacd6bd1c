package backup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/transfer/retry"
	"github.com/neat-go/neat/internal/transfer/roaming"
	"github.com/neat-go/neat/policy"
)

// window is how many requests may await their answers: at 40 ms, enough for
// 200,000 entries a second.
const window = 8192

// A session is the sender's side of one control flow. The failure of any of its
// flows ends it, and the next one asks afresh what is missing.
type session struct {
	*sender
	ctx     context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup

	control *api.Flow
	wire    *wire
	pulse   pulse
	reply   opening // the receiver's
	slots   int64
	options []api.Option // of its flows
	grouped bool
	asked   chan func(message) // who gets each answer
	small   []*item            // missing files that will go in packs

	// load is what the file flows have carried and will carry, and the small files that wait.
	load     atomic.Int64
	aiming   sync.Mutex
	aimedFor int64
}

func (s *sender) session(ctx context.Context) error {
	c := &session{sender: s, asked: make(chan func(message), window)}
	c.ctx, c.end = context.WithCancelCause(ctx)
	defer c.running.Wait()
	defer c.end(nil)
	if err := c.connect(); err != nil {
		return err
	}
	// It is closed before the next session joins, so the group counts afresh.
	defer abort(c.control)
	stopAborting := context.AfterFunc(c.ctx, func() { abort(c.control) })
	s.Connected(c.control, false)

	c.wire = newWire(&watched{roaming.Watch(c.control, heartbeat+time.Second), &c.pulse, s.patience}, roleSender)
	var err error
	c.reply, c.slots, err = greet(c.wire, newOpening(s.version, forControl, sessionID{}), s.Token, s.run)
	_, answered := errors.AsType[*refusal](err)
	if s.greeted = s.greeted || answered || err == nil; err != nil {
		return err
	}
	c.slots = min(c.slots, filesAtOnce(int64(s.Parallel)))
	c.running.Go(func() { c.lost(c.listen()) })
	c.running.Go(func() { c.lost(keepAlive(c.ctx, c.wire, s.patience)) })
	if !c.work() {
		return context.Cause(c.ctx)
	}
	// All is stored, whatever becomes of the goodbye. The receiver answers it by closing.
	if stopAborting() && c.wire.send(message{kind: msgEnd}) == nil {
		_ = retry.Sleep(c.ctx, heartbeat)
	}
	return nil
}

func (c *session) lost(err error) {
	if !errors.Is(err, errProtocol) {
		err = fmt.Errorf("lost the receiver: %w", err)
	}
	c.end(err)
}

// connect opens the control flow. Until the receiver has answered, the group's
// size is all that might be missing.
func (c *session) connect() (err error) {
	for _, it := range c.items {
		if it.state == pending {
			c.aimedFor += it.load(it.have)
		}
	}
	// Flows count in the group by their sizes, and what this one carries is counted in aim.
	own := []api.Option{api.WithSize(1), api.WithGroupSize(max(c.aimedFor, 1))}
	c.options, c.grouped = c.Options, c.Grouped
	if group := api.WithGroup("send-" + rand.Text()); !c.Grouped && c.canJoin(group, own) {
		c.options, c.grouped = append(slices.Clip(c.Options), group), true
	}
	if !c.grouped {
		own = []api.Option{api.WithSize(max(c.aimedFor, 1))}
	}
	if c.control, err = c.dial(own...); err != nil {
		return err
	}
	// A name may lead to several hosts, and only this one knows the session.
	if remote, err := netip.ParseAddrPort(c.control.RemoteAddr().String()); err == nil {
		address := policy.Text(remote.Addr().Unmap().WithZone("").String())
		c.options = append(slices.Clip(c.options), api.WithProperty(policy.Property{Key: "remote_ip", Value: address, Precedence: policy.Immutable}))
	}
	return nil
}

// canJoin reports whether a group can be had without costing the user the
// transport that their intent would get.
func (c *session) canJoin(group api.Option, sizes []api.Option) bool {
	with, err := api.Explain(c.ctx, c.Address, slices.Concat(c.Options, sizes, []api.Option{group})...)
	if err != nil || len(with.Candidates) == 0 {
		return false
	}
	without, err := api.Explain(c.ctx, c.Address, append(slices.Clip(c.Options), api.WithSize(max(c.aimedFor, 1)))...)
	return err != nil || len(without.Candidates) == 0 || without.Candidates[0].Transport == with.Candidates[0].Transport
}

func (c *session) dial(own ...api.Option) (*api.Flow, error) {
	ctx := c.ctx
	if c.ConnectTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.ConnectTimeout)
		defer cancel()
	}
	flow, err := api.Dialer{Options: slices.Concat(c.options, own)}.DialContext(ctx, "tcp", c.Address)
	if err != nil {
		return nil, err
	}
	return flow.(*api.Flow), nil
}

// aim tells the group how much it carries in all, as far as that is known.
func (c *session) aim() {
	c.aiming.Lock()
	defer c.aiming.Unlock()
	size := max(c.load.Load()+c.control.Stats().BytesWritten, 1)
	// After a failure the older size holds, and the next call tries again.
	if c.grouped && size != c.aimedFor && c.control.Update(api.WithGroupSize(size)) == nil {
		c.aimedFor = size
	}
}

// listen hands each answer to whoever asked.
func (c *session) listen() error {
	for {
		m, err := c.wire.read()
		switch {
		case err != nil:
			return err
		case m.kind == msgAlive:
		case m.kind != msgAnswer || len(c.asked) == 0:
			return unexpected(m)
		default:
			(<-c.asked)(m)
		}
	}
}

// ask queues a request. One goroutine asks at a time, and another calls then.
func (c *session) ask(request message, then func(message)) {
	if len(c.asked) == window {
		c.flush()
	}
	select {
	case c.asked <- then:
		if err := c.wire.queue(request); err != nil {
			c.lost(err)
		}
	case <-c.ctx.Done():
	}
}

func (c *session) flush() {
	if err := c.wire.send(); err != nil {
		c.lost(err)
	}
}

// await reports whether all requests have been answered. If not, the session has ended.
func (c *session) await() bool {
	answered := make(chan struct{})
	c.ask(message{kind: msgSync}, func(message) { close(answered) })
	c.flush()
	select {
	case <-answered:
		return true
	case <-c.ctx.Done():
		return false
	}
}
