package soak

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const (
	workers = 4 // transfers of one client at once
	// A transfer in a round is small, since it only has to show that it works.
	roundSize, mixSize, briefSize = 16 << 10, 1 << 20, 128 << 10
	// A round gives up on a kind after roundTries, and the figures then show that kind as missing.
	roundTries = 20
	// failurePause keeps a client from spinning while its peer is away.
	failurePause = 50 * time.Millisecond
	dialTimeout  = 20 * time.Second
)

// A client opens the kinds of flow that the coordinator asks for.
type client struct {
	*child
	all    []kind
	secure *tls.Config
	flows  neatv1.FlowServiceClient

	commands uint64
	stopping atomic.Bool
	watched  *api.Flow
	held     []heldFlow
}

func startClient(a *child) (handle func(command), _ error) {
	conn, err := connect(a.Socket)
	if err != nil {
		return nil, err
	}
	c := &client{child: a, all: a.kinds(), flows: neatv1.NewFlowServiceClient(conn), secure: &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS13}}
	c.secure.RootCAs.AppendCertsFromPEM(a.Identity)
	return c.handle, nil
}

func (c *client) handle(o command) {
	switch o.Verb {
	case round, mix:
		c.stopping.Store(false)
		c.commands++
		r, queue := rand.New(rand.NewPCG(c.Seed, c.commands)), make(chan attempt)
		c.work("its queue", func() { defer close(queue); c.draw(r, o, queue) })
		for range workers {
			c.work("a worker", func() {
				for a := range queue {
					for try := 1; !c.transfer(a) && o.Verb == round && try < roundTries; try++ {
						time.Sleep(time.Duration(try) * failurePause)
					}
				}
			})
		}
	case hold:
		c.hold(o.Kinds[0], o.Count)
	case release:
		c.release()
	case watch:
		c.openWatched()
	case stop:
		if c.stopping.Store(true); c.watched != nil {
			_ = c.watched.Abort()
			c.watched = nil
		}
	default:
	}
}

// draw queues the kinds in random order. It does so once for a round, and repeatedly
// for a mix until that is stopped.
func (c *client) draw(r *rand.Rand, o command, queue chan<- attempt) {
	size := int64(mixSize)
	if o.Verb == round {
		size = roundSize
	} else if c.Brief {
		size = briefSize
	}
	for again := len(o.Kinds) > 0; again; again = o.Verb == mix {
		for _, at := range r.Perm(len(o.Kinds)) {
			if c.stopping.Load() {
				return
			}
			queue <- c.newAttempt(r, o.Kinds[at], size, o.Verb == mix)
		}
	}
}

func (c *client) newAttempt(r *rand.Rand, index int, size int64, resets bool) attempt {
	k := c.all[index]
	return attempt{kind: k, header: newHeader(r, index, k.Shape, size, resets), address: net.JoinHostPort(hostOf(index), strconv.Itoa(k.port()))}
}

func hostOf(index int) string { return fmt.Sprintf("k%d.%s", index, domain) }

func (c *client) dial(a attempt) (stream, reporter, error) {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	switch {
	case a.Entry == viaGRPC:
		return c.dialGRPC(ctx, a)
	case a.Entry == viaAccept:
		return c.acceptGRPC(ctx, a)
	case a.Entry.proxied():
		return c.dialProxy(ctx, a)
	default:
		return c.dialSDK(ctx, a)
	}
}

// transfer runs one transfer, and reports whether it completed as a flow of the intended kind.
func (c *client) transfer(a attempt) bool {
	defer c.begin(a.String())()
	s, report, err := c.dial(a)
	if err != nil {
		c.report(message{Result: &result{Kind: int(a.Kind), Outcome: refused, Cause: err.Error()}})
		time.Sleep(failurePause)
		return false
	}
	var e result
	opened := report()
	if a.Transport == api.UDP {
		e = requestEchoes(s, a.Seed)
	} else {
		e = a.request(s)
	}
	e.Kind, e.Planned, e.Traits = int(a.Kind), a.plansReset(), opened.traits(a.Entry)
	if e.Outcome == completed {
		e.Cause = cmp.Or(a.differs(opened), a.differs(report()))
	}
	c.report(message{Result: &e})
	return e.Cause == ""
}

// watchedGroup is the group of the flows that stay open across restarts of the daemon.
const watchedGroup = "watched"

// openWatched opens the flow that stays open. It reports no failure, since the
// coordinator will miss the flow in the daemon's list.
func (c *client) openWatched() {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	for ; c.watched == nil && ctx.Err() == nil; time.Sleep(failurePause) {
		c.watched, _ = api.Dial(ctx, net.JoinHostPort(hostOf(0), strconv.Itoa(plainPort)), api.WithGroup(watchedGroup))
	}
}

// A workCounter counts the work that a process has in progress. The zero value is ready.
type workCounter struct {
	mu   sync.Mutex
	open map[string]int
}

func (l *workCounter) begin(what string) (end func()) {
	l.count(what, +1)
	return func() { l.count(what, -1) }
}

func (l *workCounter) count(what string, change int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil {
		l.open = make(map[string]int)
	}
	if l.open[what] += change; l.open[what] == 0 {
		delete(l.open, what)
	}
}

func (l *workCounter) work(what string, job func()) {
	end := l.begin(what)
	go func() {
		defer end()
		job()
	}()
}
