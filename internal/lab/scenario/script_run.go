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

// scriptLead is the time before a script starts. It covers the idle pings and the
// start of the subject's process.
const scriptLead = idleTime + 500*time.Millisecond

// A scriptRun is the state of a script while it runs in a lab.
type scriptRun struct {
	trial
	clock clock
	ctx   context.Context
	fail  context.CancelCauseFunc

	addresses        []string
	clients, servers []record
	subjectErr       error
	// measured waits for both ends of each flow that is not a rival.
	measured, rivals sync.WaitGroup
}

// runScript runs the trial's script.
func (t trial) runScript(ctx context.Context, n *netem.Network, pinger *meter.Pinger, o *outcome) (err error) {
	o.Start = time.Now().Add(scriptLead + t.Link.RTT)
	specs := len(t.Script.Flows)
	p := &scriptRun{trial: t, clock: clock{o.Start, t.Duration}, clients: make([]record, specs), servers: make([]record, specs)}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	defer p.fail(nil)
	// The flows outlast the figures, so that no figure has their end in it.
	defer time.AfterFunc(time.Until(o.Start.Add(t.Duration+t.lastPing())), func() { p.fail(errTrialOver) }).Stop()

	if err := p.serve(n); err != nil {
		return err
	}
	p.dialPlain()
	if t.Script.Subject != nil {
		p.measured.Go(func() { p.dialSubject(ctx, n) })
	}
	if o.Idle, err = t.idlePing(pinger); err != nil {
		return err
	}
	if t.Script.Expected > 0 {
		p.measured.Wait()
		p.fail(errTrialOver)
	}
	<-p.ctx.Done()
	if err := context.Cause(p.ctx); !errors.Is(err, errTrialOver) {
		return err
	}
	o.End, o.Dropped = min(p.clock.now(), t.Duration), n.Paths[0].Stats(t.Direction.way(false)).Overflowed
	o.Pings, o.Accuracy = pinger.Stop(), accuracyOf(n.Paths[0])
	p.measured.Wait()
	p.rivals.Wait()
	if p.subjectErr != nil {
		return p.subjectErr
	}
	return p.collect(o)
}

var errTrialOver = errors.New("the trial is over")

func (p *scriptRun) collect(o *outcome) error {
	for i, r := range p.clients {
		if p.Direction == Upload {
			r.Progress, r.Done = p.servers[i].Progress, p.servers[i].Done
		}
		if a := p.Script.Flows[i]; r.Connected == 0 && a.Size == 0 {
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

// start runs one end of the script's ith flow.
func (p *scriptRun) start(i int, end func(scriptFlow) error) {
	a, group := p.Script.Flows[i], &p.measured
	if a.Rival {
		group = &p.rivals
	}
	group.Go(func() {
		if err := end(a); err != nil && !p.clock.over() {
			if !p.Script.isPlain(a) {
				sleep(p.ctx, time.Second) // if the subject's process is dying, let it report the cause first
			}
			p.fail(fmt.Errorf("flow %d: %w", i+1, err))
		}
	})
}

// serve listens on a port for each flow, so that the server can tell the flows apart.
func (p *scriptRun) serve(n *netem.Network) error {
	var port uint16
	for i, a := range p.Script.Flows {
		peer, transport := meter.Cubic, TCP
		if !p.Script.isPlain(a) {
			peer, transport = p.Script.Peer, p.Script.Subject.Transport
		}
		host, err := serverAddress(n, a.Server)
		if err != nil {
			return err
		}
		listener, err := transport.listen(p.ctx, n, host, peer)
		if err != nil {
			return err
		}
		context.AfterFunc(p.ctx, func() { _ = listener.Close() })
		address := listener.Addr().String()
		p.addresses, port = append(p.addresses, address), netip.MustParseAddrPort(address).Port()
		p.start(i, func(a scriptFlow) error {
			conn, err := listener.Accept()
			if err != nil {
				return err
			}
			if a.Reset > 0 {
				defer time.AfterFunc(a.Reset-p.clock.now(), func() { meter.Abort(conn) }).Stop()
			}
			return a.runEnd(p.ctx, p.clock, conn, p.Direction == Download, &p.servers[i])
		})
	}
	if link := p.Script.Detour; link != nil {
		return n.Paths[0].SetDetour(port, *link)
	}
	return nil
}

func (p *scriptRun) dialPlain() {
	var last chan struct{}
	for i, a := range p.Script.Flows {
		if !p.Script.isPlain(a) {
			continue
		}
		previous, ended := last, make(chan struct{})
		last = ended
		p.start(i, func(a scriptFlow) error {
			defer close(ended)
			if a.Follows {
				<-previous
				a.Start += p.clock.now()
			}
			conn, err := a.dial(p.ctx, p.clock, &p.clients[i], func() (net.Conn, error) { return meter.Dial(p.ctx, p.addresses[i], meter.Cubic) })
			if err != nil {
				return err
			}
			return a.runEnd(p.ctx, p.clock, conn, p.Direction == Upload, &p.clients[i])
		})
	}
}

// dialSubject runs the subject's ends in another process, which stops by itself.
func (p *scriptRun) dialSubject(ctx context.Context, n *netem.Network) {
	records, err := scriptRequest{p.trial, p.clock.start, p.addresses}.runThroughFrontend(ctx, n)
	if err != nil {
		p.subjectErr = err
		p.fail(err)
	}
	for i, r := range records {
		p.clients[i] = r
	}
}
