package scenario

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	// attemptDelay is the Connection Attempt Delay that RFC 8305 recommends.
	attemptDelay = 250 * time.Millisecond
	// timerAllowance is added to the first dial's target: a timer never fires
	// early, so waiting one attempt delay always takes a little longer.
	timerAllowance = 5 * time.Millisecond
	maxRepeatExtra = 10 * time.Millisecond

	dials       = 5
	dialTimeout = 30 * time.Second
	dialPort    = 80
)

func runDeadIPv6(ctx context.Context, o Options, r *Result) error {
	for _, link := range o.Links {
		times, err := callCopy[dialTimes](ctx, netem.Isolate, dialLab, dialTrial{link, o.Seed})
		if err != nil {
			return fmt.Errorf("%v: %w", link, err)
		}
		times.report(link.String(), r)
	}
	r.Notes = append(r.Notes, fmt.Sprintf(
		"Extra time is beyond the median direct IPv4 dial. The first target is one attempt delay of %v plus %v for timers.",
		attemptDelay, timerAllowance))
	return nil
}

// dialTimes holds the time of each dial, in order.
type dialTimes struct {
	Direct, Standard, NEAT []time.Duration
	Accuracy               Accuracy
}

func (t dialTimes) report(setting string, r *Result) {
	r.Accuracy.add(t.Accuracy)
	supervise := slices.Sorted(slices.Values(t.Direct))[len(t.Direct)/2]
	r.add(Figure{
		Setting: setting,
		Name:    "direct IPv4 dial, median",
		Value:   millis(supervise),
	})
	add := func(name string, neat, standard time.Duration, target Target) {
		r.add(Figure{
			Setting:  setting,
			Name:     name,
			Value:    millis(neat - supervise),
			Raw:      new(millis(neat)),
			Baseline: Baseline{"net.Dial", millis(standard - supervise)},
			Target:   &target,
		})
	}
	repeat := Target{Under, milliseconds(maxRepeatExtra)}
	add("first dial, extra", t.NEAT[0], t.Standard[0], Target{AtMost, milliseconds(attemptDelay + timerAllowance)})
	add("second dial, extra", t.NEAT[1], t.Standard[1], repeat)
	add("slowest later dial, extra", slices.Max(t.NEAT[2:]), slices.Max(t.Standard[2:]), repeat)

	line := func(name string, kind Kind, times []time.Duration) Line {
		l := Line{Name: name, Kind: kind}
		for i, d := range times {
			l.Points = append(l.Points, Point{float64(i + 1), milliseconds(d)})
		}
		return l
	}
	r.Charts = append(r.Charts, Chart{
		Title: setting + ", IPv6 black-holed", X: "dial", Y: "time to connect (ms)",
		Lines: []Line{line("direct IPv4", Reference, t.Direct), line("net.Dial", Other, t.Standard), line("NEAT", Subject, t.NEAT)},
	})
}

// A dialTrial times each way of dialling in a fresh process.
type dialTrial struct {
	Link netem.Link
	Seed uint64
}

func (t dialTrial) run(ctx context.Context) (times dialTimes, err error) {
	n, err := netem.New(netem.Topology{Links: []netem.Link{t.Link}, Seed: t.Seed})
	if err != nil {
		return times, err
	}
	path, port := n.Paths[0], strconv.Itoa(dialPort)
	path.SetFilter(netem.DropIPv6)
	// The kernel completes the handshakes, so nobody needs to accept.
	listener, err := meter.Listen(ctx, n.Server, ":"+port, meter.Cubic)
	if err != nil {
		return times, err
	}
	defer listener.Close()

	name, literal := net.JoinHostPort(netem.ServerName, port), net.JoinHostPort(netem.ServerIPv4.String(), port)
	if times.Direct, err = callCopy[[]time.Duration](ctx, asUser(n), dialClient, dialRequest{Address: literal}); err != nil {
		return times, err
	}
	stop := path.Capture()
	if times.Standard, err = callCopy[[]time.Duration](ctx, asUser(n), dialClient, dialRequest{Address: name}); err != nil {
		return times, err
	}
	if !slices.ContainsFunc(stop(), netem.Packet.IPv6) {
		return times, errors.New("net.Dial never tried IPv6, so the black hole tests nothing")
	}
	times.NEAT, err = callCopy[[]time.Duration](ctx, asUser(n), dialClient, dialRequest{Address: name, NEAT: true})
	times.Accuracy = accuracyOf(path)
	return times, err
}

// A dialRequest asks for a series of dials from one process.
type dialRequest struct {
	Address string
	NEAT    bool
}

func (o dialRequest) run(ctx context.Context) ([]time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	dial := dialDefault
	if !o.NEAT {
		dial = func(ctx context.Context, address string) (net.Conn, error) {
			var d net.Dialer
			d.SetMultipathTCP(false)
			return d.DialContext(ctx, "tcp", address)
		}
	}
	times := make([]time.Duration, dials)
	for i := range times {
		start := time.Now()
		conn, err := dial(ctx, o.Address)
		if err != nil {
			return nil, err
		}
		times[i] = time.Since(start)
		if err := conn.Close(); err != nil {
			return nil, err
		}
	}
	return times, nil
}
