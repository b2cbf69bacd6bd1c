package scenario

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// curtainTime has room for the idle pings, and for the subject's process to start.
const curtainTime = idleTime + 500*time.Millisecond

// A performance is a script as it runs in a lab.
type performance struct {
	trial
	clock clock
	ctx   context.Context
	fail  context.CancelCauseFunc

	addresses        []string
	clients, servers []record
	subjectErr       error
	// The cast are both ends of all but the rivals.
	cast, rivals sync.WaitGroup
}

// perform runs the trial's script.
func (t trial) perform(ctx context.Context, n *netem.Network, pinger *meter.Pinger, o *outcome) (err error) {
	o.Start = time.Now().Add(curtainTime + t.Link.RTT)
	actors := len(t.Script.Actors)
	p := &performance{trial: t, clock: clock{o.Start, t.Duration}, clients: make([]record, actors), servers: make([]record, actors)}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	defer p.fail(nil)
	// The flows outlast the figures, so that no figure has their end in it.
	defer time.AfterFunc(time.Until(o.Start.Add(t.Duration+t.lastPing())), func() { p.fail(errCurtain) }).Stop()

	if err := p.serve(n); err != nil {
		return err
	}
	p.dialPlain()
	if t.Script.Subject != nil {
		p.cast.Go(func() { p.dialSubject(ctx, n) })
	}
	if o.Idle, err = t.idlePing(pinger); err != nil {
		return err
	}
	if t.Script.Expected > 0 {
		p.cast.Wait()
		p.fail(errCurtain)
	}
	<-p.ctx.Done()
	if err := context.Cause(p.ctx); !errors.Is(err, errCurtain) {
		return err
	}
	o.End, o.Dropped = min(p.clock.now(), t.Duration), n.Paths[0].Stats(t.Direction.way(false)).Overflowed
	o.Pings, o.Accuracy = pinger.Stop(), accuracyOf(n.Paths[0])
	p.cast.Wait()
	p.rivals.Wait()
	if p.subjectErr != nil {
		return p.subjectErr
	}
	return p.collect(o)
}

var errCurtain = errors.New("the trial is over")

func (p *performance) collect(o *outcome) error {
	for i, r := range p.clients {
		if p.Direction == Upload {
			r.Progress, r.Done = p.servers[i].Progress, p.servers[i].Done
		}
		if a := p.Script.Actors[i]; r.Connected == 0 && a.Size == 0 {
			return fmt.Errorf("flow %d never connected", i+1)
		}
		if len(r.Progress) == 0 {
			r.Progress = progress{0}
		}
		o.Flows, o.Reports = append(o.Flows, r.Progress), append(o.Reports, r.Report)
		r.Progress = nil
		o.Records = append(o.Records, r)
	}
	return nil
}

// start runs one end of an actor.
func (p *performance) start(i int, end func(actor) error) {
	a, group := p.Script.Actors[i], &p.cast
	if a.Rival {
		group = &p.rivals
	}
	group.Go(func() {
		if err := end(a); err != nil && !p.clock.over() {
			if !p.Script.isPlain(a) {
				sleep(p.ctx, time.Second) // if the subject's process is dying, it knows the cause
			}
			p.fail(fmt.Errorf("flow %d: %w", i+1, err))
		}
	})
}

// serve gives each actor a port, by which the server knows it.
func (p *performance) serve(n *netem.Network) error {
	var port uint16
	for i, a := range p.Script.Actors {
		peer := p.Script.Peer
		if p.Script.isPlain(a) {
			peer = meter.Cubic
		}
		host, err := serverAddress(n, a.Server)
		if err != nil {
			return err
		}
		listener, err := meter.Listen(p.ctx, n.Server, netip.AddrPortFrom(host, 0).String(), peer)
		if err != nil {
			return err
		}
		context.AfterFunc(p.ctx, func() { _ = listener.Close() })
		address := listener.Addr().String()
		p.addresses, port = append(p.addresses, address), netip.MustParseAddrPort(address).Port()
		p.start(i, func(a actor) error {
			conn, err := listener.Accept()
			if err != nil {
				return err
			}
			if a.Reset > 0 {
				defer time.AfterFunc(a.Reset-p.clock.now(), func() { meter.Abort(conn) }).Stop()
			}
			return a.play(p.ctx, p.clock, conn, p.Direction == Download, &p.servers[i])
		})
	}
	if link := p.Script.Detour; link != nil {
		return n.Paths[0].SetDetour(port, *link)
	}
	return nil
}

func (p *performance) dialPlain() {
	var last chan struct{}
	for i, a := range p.Script.Actors {
		if !p.Script.isPlain(a) {
			continue
		}
		previous, ended := last, make(chan struct{})
		last = ended
		p.start(i, func(a actor) error {
			defer close(ended)
			if a.Follows {
				<-previous
				a.Start += p.clock.now()
			}
			conn, err := a.dial(p.ctx, p.clock, &p.clients[i], func() (net.Conn, error) { return meter.Dial(p.ctx, p.addresses[i], meter.Cubic) })
			if err != nil {
				return err
			}
			return a.play(p.ctx, p.clock, conn, p.Direction == Upload, &p.clients[i])
		})
	}
}

// dialSubject has a process run the subject's ends. That stops by itself.
func (p *performance) dialSubject(ctx context.Context, n *netem.Network) {
	records, err := scriptOrder{p.trial, p.clock.start, p.addresses}.enter(ctx, n)
	if err != nil {
		p.subjectErr = err
		p.fail(err)
	}
	for i, r := range records {
		p.clients[i] = r
	}
}
