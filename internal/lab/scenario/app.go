package scenario

import (
	"context"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// The kinds of app are these cases, and [pagesCase].
const (
	callCase  Case = "call"
	videoCase Case = "video"
)

// An app is what a user does during a timed trial, from At until its end. Videos
// and pages are downloads, whatever the trial's direction.
type app struct {
	Kind  Case
	At    time.Duration
	Place place
	Rate  netem.Rate // of a call or a video
	// Pages are loaded in turn, with a pause after each. The trial waits for the last.
	Pages int
	Pause time.Duration
}

// An appResult holds what was measured of an app.
type appResult struct {
	// Delay is the 95th percentile of a call's one-way delay, in its worse direction.
	Delay      time.Duration
	Sent, Lost int // datagrams of a call
	Playback   meter.Playback
	Loads      []time.Duration
}

func (a app) run(ctx context.Context, n *netem.Network, t trial, e *appResult) (err error) {
	ends, d := a.Place.ends(n), t.Duration-a.At
	switch a.Kind {
	case callCase:
		var call meter.Call
		call, err = ends.Call(ctx, a.Rate, d)
		for _, datagrams := range call {
			e.Delay = max(e.Delay, datagrams.Percentile(95))
			e.Sent, e.Lost = e.Sent+len(datagrams), e.Lost+len(datagrams)-len(datagrams.Answered())
		}
	case videoCase:
		e.Playback, err = ends.Watch(ctx, a.Rate, d)
	default:
		e.Loads, err = a.browse(ctx, ends, t.Seed)
	}
	return err
}

func (a app) browse(ctx context.Context, ends meter.Ends, seed uint64) (times []time.Duration, err error) {
	for i := range uint64(a.Pages) { //nolint:gosec // A small count.
		ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
		took, err := ends.Load(ctx, meter.RandomPage(seed<<8+i))
		cancel()
		if err != nil {
			return nil, err
		}
		times = append(times, took)
		time.Sleep(a.Pause)
	}
	return times, nil
}

// callRate is 3 Mbit/s, but leaves three quarters of a slower link.
func callRate(link netem.Link) netem.Rate {
	return min(3*netem.Mbps, link.Rate/4, link.RateTo(netem.ToServer)/4)
}
