package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/internal/sim"
)

// small is Table I in a fifth of the time, on a link of 40 packets in place of 200.
var small = tableI(sim.Link{Rate: 4 * sim.Mbps, RTT: 120 * time.Millisecond, Buffer: 120 * time.Millisecond}, time.Second/5)

// variants are the paper's. The default has tests of its own.
var variants = deadline.Names()[1:]

func mustRun(t *testing.T, e experiment, tr trial) outcome {
	t.Helper()
	o, err := e.run(tr, 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Log(o.row())
	return o
}

func wantBetween(t *testing.T, what string, got, least, most float64) {
	t.Helper()
	if ok := got >= least && got <= most; !ok {
		t.Errorf("%s is %.2f, want %v to %v", what, got, least, most)
	}
}

func TestFindingsAtALowLoad(t *testing.T) {
	const load = 0.1
	e := small
	e.end = e.transfer.to + gapLength
	for _, name := range variants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := mustRun(t, e, trial{controller: name, load: load})
			taken := float64(o.stopped()-o.transfer.from) / float64(o.transfer.to-o.transfer.from)
			link := float64(o.link.Rate / sim.Mbps)
			if strings.Contains(name, "beta") { // it cannot stay low
				wantBetween(t, "the part of its time that it takes", taken, 0.4, 0.8)
				wantBetween(t, "its share", o.share(), 0.26, 0.6)
			} else {
				wantBetween(t, "the part of its time that it takes", taken, 0.85, 1.02)
				wantBetween(t, "its share", o.share(), 0.1, 0.25)
			}
			if strings.Contains(name, "phantom") {
				wantBetween(t, "its part of the link in the gap", o.inGap()/link, 0, 2.5*load)
			} else {
				wantBetween(t, "its part of the link in the gap", o.inGap()/link, 0.45, 1)
			}
		})
	}
}

func TestAnUnreachableDeadlineGivesAboutAFairShare(t *testing.T) {
	e := small
	e.end = e.transfer.to
	for _, name := range variants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantBetween(t, "its share", mustRun(t, e, trial{controller: name, load: 0.6}).share(), 0.65, 1.15)
		})
	}
}

// One more rival changes the price by less than its noise, so here it is a crowd.
func TestTheLimitGivesWayMore(t *testing.T) {
	t.Parallel()
	const joins = 100 * time.Second
	e, crowd := small, span{joins, joins + 30*time.Second}
	e.transfer, e.end = span{5 * time.Second, 650 * time.Second}, crowd.to
	e.rivals = []span{{0, e.end}, crowd, crowd, crowd, crowd}
	var limited, unlimited float64
	for seed := range uint64(3) {
		rate := func(unlimited bool) float64 {
			o, err := e.run(trial{controller: "dalbe-phantom-mbc", load: 0.15, unlimited: unlimited}, seed)
			if err != nil {
				t.Fatal(err)
			}
			return o.mbps(crowd)
		}
		limited, unlimited = limited+rate(false), unlimited+rate(true)
	}
	wantBetween(t, "its rate with the limit over that without", limited/unlimited, 0.3, 0.85)
}

func TestReportHasARowForEachTrialAndAPlotForEachLoad(t *testing.T) {
	t.Parallel()
	e, folder := tableI(sim.Link{Rate: sim.Mbps, RTT: time.Second / 5, Buffer: time.Second / 5}, time.Second/20), t.TempDir()
	var table strings.Builder
	if err := report(&table, e, options{out: folder, controller: "dalbe-phantom-mbc"}); err != nil {
		t.Fatal(err)
	}
	if got := table.String(); strings.Count(got, "\n| dalbe-phantom-mbc") != len(loads)+1 || strings.Contains(got, "NaN") {
		t.Errorf("the table is\n%s", got)
	}
	for _, name := range []string{"da-lbe-10.svg", "da-lbe-30.svg", "da-lbe-60.svg"} {
		var root struct{ XMLName xml.Name }
		if data, err := os.ReadFile(filepath.Join(folder, name)); err != nil || xml.Unmarshal(data, &root) != nil || root.XMLName.Local != "svg" {
			t.Errorf("%s is no SVG: %v", name, err)
		}
	}
	if err := report(&table, e, options{controller: "tide"}); err == nil || !strings.Contains(err.Error(), "dalbe-vegas-mbc") {
		t.Errorf("an unknown controller gave %v, want the valid names", err)
	}
}
