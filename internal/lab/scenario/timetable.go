package scenario

import (
	"context"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// A place says between which hosts plain traffic flows.
type place string

const (
	thisHost     place = ""          // the client and the server
	onNeighbour  place = "neighbour" // the neighbour and the server
	localNetwork place = "local"     // the client and the neighbour
)

func (p place) ends(n *netem.Network) meter.Ends {
	switch p {
	case onNeighbour:
		return meter.FromNeighbour(n)
	case localNetwork:
		return meter.Local(n)
	default:
		return meter.FromClient(n)
	}
}

func (p place) String() string {
	return map[place]string{thisHost: "on this host", onNeighbour: "on the neighbour", localNetwork: "on the local network"}[p]
}

// timed returns a trial in the subject's direction that lasts for d. Its times are scaled.
func (b bench) timed(d time.Duration, flows ...flow) trial {
	t := b.trial()
	t.Timed, t.HeadStart, t.Duration = true, 0, b.o.scale(d)
	for _, f := range flows {
		f.At = b.o.scale(f.At)
		t.Flows = append(t.Flows, f)
	}
	return t
}

// keepTimetable starts each flow at its time, and waits for the app to end. The times
// count from a fixed moment after the link's start, so that a trial and its baseline
// meet the same part of a trace, however long a flow takes to connect.
func (t trial) keepTimetable(ctx context.Context, n *netem.Network, o *outcome) (transfers []*meter.Transfer, err error) {
	o.Start, o.Reports = time.Now(), make([]flowReport, len(t.Flows))
	appEnded := make(chan error, 1)
	go func() {
		if t.App == nil {
			appEnded <- nil
			return
		}
		time.Sleep(t.App.At)
		appEnded <- t.App.run(ctx, n, t, &o.App)
	}()
	for i, f := range t.Flows {
		time.Sleep(time.Until(o.Start.Add(f.At)))
		transfer, err := f.start(ctx, n, t.Direction, &o.Reports[i])
		if err != nil {
			return nil, err
		}
		transfers = append(transfers, transfer)
	}
	return transfers, <-appEnded
}
