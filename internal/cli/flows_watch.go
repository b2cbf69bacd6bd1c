package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/cli/usage"
	"github.com/neat-go/neat/internal/util/progress"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// shortestInterval bounds the load: each refresh asks every program for statistics.
const shortestInterval = 100 * time.Millisecond

type watchFlags struct {
	on       bool
	interval time.Duration
}

func (w *watchFlags) register(command *cobra.Command) {
	command.Flags().BoolVarP(&w.on, "watch", "w", false, "refresh until Ctrl-C, and show rates")
	command.Flags().DurationVar(&w.interval, "interval", time.Second, "the `time` between refreshes of --watch")
}

func (w *watchFlags) check(command *cobra.Command) error {
	switch {
	case !w.on && command.Flags().Changed("interval"):
		return usage.Errorf("--interval needs --watch")
	case w.interval < shortestInterval:
		return usage.Errorf("--interval is %v: give %v or more", w.interval, shortestInterval)
	}
	return nil
}

// A snapshot holds the flows at one moment, and their rates since the previous snapshot.
type snapshot struct {
	*neatv1.ListFlowsResponse
	at    time.Time
	rates map[uint64]flowRate // by ID; a flow is missing until it was seen twice
}

type flowRate struct {
	Receive progress.BitRate `json:"receive_bps"`
	Send    progress.BitRate `json:"send_bps"`
}

func (r flowRate) total() progress.BitRate { return r.Receive + r.Send }

// transferred returns a flow's byte counts. It prefers the kernel's counts, which also
// advance during one long copy.
func transferred(f *neatv1.Flow) (received, sent progress.Bytes) {
	return progress.Bytes(cmp.Or(f.GetBytesReceived(), f.GetBytesRead())), progress.Bytes(cmp.Or(f.GetBytesDelivered(), f.GetBytesWritten()))
}

func (r snapshot) next(list *neatv1.ListFlowsResponse, at time.Time) snapshot {
	known := make(map[uint64]*neatv1.Flow)
	for _, f := range r.GetFlows() {
		known[f.GetId()] = f
	}
	rates, elapsed := make(map[uint64]flowRate), at.Sub(r.at)
	for _, f := range list.GetFlows() {
		// A restarted daemon uses the same IDs again.
		if old := known[f.GetId()]; old != nil && old.GetOpened().AsTime().Equal(f.GetOpened().AsTime()) {
			received, sent := transferred(f)
			wasReceived, wasSent := transferred(old)
			rates[f.GetId()] = flowRate{
				progress.RateOf(max(0, received-wasReceived), elapsed), progress.RateOf(max(0, sent-wasSent), elapsed),
			}
		}
	}
	return snapshot{list, at, rates}
}

// watchFlows shows the flows until ctx ends, and then returns nil. It fails if there
// is no daemon at the start, but waits for a daemon that goes away later.
func (a *app) watchFlows(ctx context.Context, interval time.Duration, format replyFormat) error {
	show, showError := a.watchOutput(format)
	var last snapshot
	for ticks, lost := time.Tick(interval), false; ; {
		list, err := listFlows(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case err == nil:
			last, lost = last.next(list, time.Now()), false
			if err := show(last); err != nil {
				return err
			}
		case last.at.IsZero():
			return err
		case !lost:
			lost = true
			showError(fmt.Sprintf("waiting for the daemon: %v", err))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
	}
}

func (a *app) watchOutput(format replyFormat) (show func(snapshot) error, showError func(string)) {
	showError = func(text string) { a.notef("neat: %s", text) }
	if format.json {
		return a.writeSnapshot, showError
	}
	if s := newScreen(a.Out); s != nil {
		return func(r snapshot) error { return s.draw(r.lines(s.size())) },
			func(text string) { _ = s.draw(wrap(text, s.size().columns)) } // the next refresh meets the same error
	}
	return func(r snapshot) error {
		_, err := fmt.Fprintf(a.Out, "%s\n\n", strings.Join(r.lines(unbounded), "\n"))
		return err
	}, showError
}

func (a *app) writeSnapshot(r snapshot) error {
	reply, err := replyJSON(r.ListFlowsResponse)
	if err != nil {
		return err
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(reply, &fields); err != nil {
		return err
	}
	if fields["rates"], err = json.Marshal(r.rates); err != nil {
		return err
	}
	return writeJSON(a.Out, fields, oneLine)
}
