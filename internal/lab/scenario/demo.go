package scenario

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// With the idle pings and the set-up, these make about 15 s. The scavenger has
// the longer turn because it starts more gently.
const (
	demoPlainTime     = 5 * time.Second
	demoScavengerTime = 7 * time.Second
)

// A Reading is the goodput of a whole download, and the median ping beside it.
type Reading struct {
	Rate netem.Rate
	Ping time.Duration
}

// A DemoResult holds what [Demo] measured.
type DemoResult struct {
	Link                   netem.Link
	Idle, Plain, Scavenger Reading
}

// Demo downloads over an emulated link, first with plain TCP and then with the
// scavenger, and prints each reading to out as it comes. It takes about 15 s.
func Demo(ctx context.Context, out io.Writer) (DemoResult, error) {
	if err := netem.Available(); err != nil {
		return DemoResult{}, err
	}
	r := DemoResult{Link: homeLink}
	row := func(name, rate, ping string) { _, _ = fmt.Fprintf(out, "   %-18s %12s %8s\n", name, rate, ping) }
	show := func(name string, reading Reading) {
		rate := "-"
		if reading.Rate > 0 {
			rate = fmt.Sprintf("%.1f Mbit/s", reading.Rate.Mbps())
		}
		row(name, rate, fmt.Sprintf("%.0f ms", milliseconds(reading.Ping)))
	}
	download := func(f flow, d time.Duration) (Reading, error) {
		o, err := trial{Link: r.Link, Direction: Download, Flows: []flow{f}, Duration: d}.isolated(ctx)
		if err != nil {
			return Reading{}, fmt.Errorf("demo download: %w", err)
		}
		if f.Subject == nil {
			r.Idle.Ping = o.Idle
		}
		return Reading{o.Flows[0].rate(0, d), o.pings(0, d).Median()}, nil
	}

	_, _ = fmt.Fprintf(out, "   An emulated link of %.0f Mbit/s, with a round trip of %v and %v of buffer:\n",
		r.Link.Rate.Mbps(), r.Link.RTT, r.Link.Buffer)
	row("", "download", "ping")
	var err error
	if r.Plain, err = download(flow{Congestion: meter.Cubic}, demoPlainTime); err != nil {
		return DemoResult{}, err
	}
	show("idle", r.Idle)
	show("plain TCP (Cubic)", r.Plain)
	if r.Scavenger, err = download(flow{Subject: &subject{Datapath: Rwnd}, Congestion: meter.Cubic}, demoScavengerTime); err != nil {
		return DemoResult{}, err
	}
	show("NEAT scavenger", r.Scavenger)
	return r, nil
}
