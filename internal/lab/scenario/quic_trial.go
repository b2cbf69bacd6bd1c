package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/selfsigned"
	"github.com/neat-go/neat/internal/util/paths"
	_ "github.com/neat-go/neat/transports/quic" // the subject
)

// A quicTrial is one case in a lab of its own, whose process has both ends.
type quicTrial struct {
	Case                Case
	Direction           Direction
	TCP                 bool // this trial is a baseline
	Link                netem.Link
	Seed                uint64
	HeadStart, Duration time.Duration
}

type quicOutcome struct {
	Rates    []netem.Rate
	Times    []time.Duration
	Accuracy Accuracy
}

// A quicRun is a trial under way. Its flows end with the process.
type quicRun struct {
	quicTrial
	network  *netem.Network
	listener *api.Listener
	options  []api.Option
	failed   chan error
}

func (t quicTrial) run(ctx context.Context) (o quicOutcome, err error) {
	topology := netem.Topology{Links: []netem.Link{t.Link}, Neighbour: true, Seed: t.Seed}
	if t.Case == moveCase {
		topology.Links = append(topology.Links, t.Link)
	}
	r := &quicRun{quicTrial: t, failed: make(chan error, 2)}
	if r.network, err = netem.New(topology); err != nil {
		return o, err
	}
	if err := os.Setenv(paths.SocketVariable, "none"); err != nil {
		return o, err
	}
	transport := api.WithTransports(api.QUIC)
	if t.TCP {
		transport = api.WithTransports(api.TCP)
	}
	server, client := selfsigned.New(netem.ServerIPv4.String())
	r.options = []api.Option{transport, api.WithTLS(client)}
	address := net.JoinHostPort(netem.ServerIPv4.String(), sctpPort)
	// The first call makes the CIB follow the routes of the caller's host, which must be the client.
	if _, err := api.Explain(ctx, address); err != nil {
		return o, err
	}
	if err := r.network.Server.Do(func() (err error) {
		r.listener, err = api.Listen(ctx, address, transport, api.WithTLS(server))
		return err
	}); err != nil {
		return o, err
	}
	switch t.Case {
	case baseline, Alone:
		o, err = r.alone(ctx)
	case RivalJoins, ScavengerJoins:
		o, err = r.besideRival(ctx)
	case sharesCase:
		o, err = r.shares(ctx)
	case inTimeCase:
		o, err = r.inTime(ctx)
	case requestsCase:
		o, err = r.requests(ctx)
	default:
		o, err = r.move(ctx)
	}
	if o.Accuracy = accuracyOf(r.network.Paths[0]); err == nil && len(r.failed) > 0 {
		err = <-r.failed
	}
	return o, err
}

// connect returns the two ends of a new flow.
func (r *quicRun) connect(ctx context.Context, options ...api.Option) (client, server *api.Flow, err error) {
	if client, err = api.Dial(ctx, r.listener.Addr().String(), append(options, r.options...)...); err == nil {
		server, err = r.listener.AcceptFlow()
	}
	return client, server, err
}

// start starts an endless transfer in the trial's direction.
func (r *quicRun) start(ctx context.Context, options ...api.Option) (*meter.Sink, error) {
	sender, receiver, err := r.connect(ctx, options...)
	if err != nil {
		return nil, err
	}
	if r.Direction == Download {
		sender, receiver = receiver, sender
	}
	sink := new(meter.Sink)
	go meter.Send(sender) //nolint:errcheck // The receiver meets the same failure.
	go func() {
		_, err := io.Copy(sink, receiver)
		r.failed <- fmt.Errorf("the transfer ended: %w", errors.Join(io.EOF, err))
	}()
	return sink, nil
}

func (r *quicRun) startScavenger(ctx context.Context) (*meter.Sink, error) {
	return r.start(ctx, api.WithProfile(api.Scavenger))
}

func (r *quicRun) startRival(ctx context.Context) (*meter.Sink, error) {
	transfer, err := meter.FromNeighbour(r.network).StartPlain(ctx, r.Direction.way(false), meter.Cubic, 0)
	if err != nil {
		return nil, err
	}
	return &transfer.Sink, nil
}

// rateOver waits for the trial's duration from a time on, and returns the sink's rate in it.
func (r *quicRun) rateOver(sink *meter.Sink, from time.Time) netem.Rate {
	time.Sleep(time.Until(from.Add(r.Duration)))
	return sink.Rate(from, from.Add(r.Duration))
}

func (r *quicRun) alone(ctx context.Context) (o quicOutcome, _ error) {
	pinger, err := meter.FromNeighbour(r.network).StartPing()
	if err != nil {
		return o, err
	}
	idle, err := trial{Link: r.Link}.idlePing(pinger)
	if err != nil {
		return o, err
	}
	start := r.startScavenger
	if r.TCP {
		start = r.startRival
	}
	sink, err := start(ctx)
	if err != nil {
		return o, err
	}
	began := time.Now()
	if o.Rates = append(o.Rates, r.rateOver(sink, began)); r.TCP {
		o.Rates = append(o.Rates, r.rateOver(sink, began.Add(r.HeadStart)))
	}
	time.Sleep(trial{Link: r.Link}.lastPing())
	pings := pinger.Stop().Between(began, began.Add(r.Duration))
	o.Times = []time.Duration{pings.Median() - idle, pings.Percentile(95) - idle}
	return o, nil
}

func (r *quicRun) besideRival(ctx context.Context) (o quicOutcome, _ error) {
	first, second := r.startScavenger, r.startRival
	if r.Case == ScavengerJoins {
		first, second = second, first
	}
	older, err := first(ctx)
	if err != nil {
		return o, err
	}
	time.Sleep(r.HeadStart)
	rival, err := second(ctx)
	if err != nil {
		return o, err
	}
	if r.Case == ScavengerJoins {
		rival = older
	}
	return quicOutcome{Rates: []netem.Rate{r.rateOver(rival, time.Now())}}, nil
}

func (r *quicRun) shares(ctx context.Context) (o quicOutcome, _ error) {
	var sinks []*meter.Sink
	for _, priority := range []float64{3, 1} {
		sink, err := r.start(ctx, api.WithGroup("lab"), api.WithPriority(priority))
		if err != nil {
			return o, err
		}
		sinks = append(sinks, sink)
	}
	from := time.Now().Add(r.HeadStart)
	return quicOutcome{Rates: []netem.Rate{r.rateOver(sinks[0], from), r.rateOver(sinks[1], from)}}, nil
}

// inTime sends what a scavenger without a deadline would be far from finishing.
func (r *quicRun) inTime(ctx context.Context) (o quicOutcome, _ error) {
	if _, err := r.startRival(ctx); err != nil {
		return o, err
	}
	time.Sleep(r.HeadStart)
	size, began := int64(float64(r.Link.RateTo(r.Direction.way(false)))/8/5*r.Duration.Seconds()), time.Now()
	sink, err := r.start(ctx, api.WithDeadline(began.Add(r.Duration)), api.WithSize(size))
	if err != nil {
		return o, err
	}
	for sink.Bytes(time.Now()) < size && time.Since(began) < 2*r.Duration {
		time.Sleep(progressStep)
	}
	return quicOutcome{Times: []time.Duration{time.Since(began)}}, nil
}

func (r *quicRun) requests(ctx context.Context) (o quicOutcome, _ error) {
	began := time.Now()
	for range max(requestCount*r.Duration/DefaultDuration, 2) {
		client, err := api.Dial(ctx, r.listener.Addr().String(), r.options...)
		if err != nil {
			return o, err
		}
		go func() {
			if server, err := r.listener.AcceptFlow(); err == nil {
				defer server.Close()
				_ = sctpTrial{}.answer(server) // the client will see any failure
			}
		}()
		if _, err := client.Write(append([]byte{byte(answering)}, make([]byte, requestSize-1)...)); err != nil {
			return o, err
		}
		if _, err := io.ReadFull(client, make([]byte, replySize)); err != nil {
			return o, err
		}
		if err := client.Close(); err != nil {
			return o, err
		}
	}
	return quicOutcome{Times: []time.Duration{time.Since(began)}}, nil
}

// move takes the first path down under a transfer, and finds the longest time without data.
func (r *quicRun) move(ctx context.Context) (o quicOutcome, _ error) {
	const step = 10 * time.Millisecond
	sink, err := r.start(ctx)
	if err != nil {
		return o, err
	}
	time.Sleep(r.HeadStart)
	began := time.Now()
	if err := r.network.Paths[0].Down(); err != nil {
		return o, err
	}
	time.Sleep(r.HeadStart)
	var pause, longest time.Duration
	for at := began; at.Before(began.Add(r.HeadStart)); at = at.Add(step) {
		if pause += step; sink.Bytes(at.Add(step)) > sink.Bytes(at) {
			pause = 0
		}
		longest = max(longest, pause)
	}
	return quicOutcome{Times: []time.Duration{longest}}, nil
}
