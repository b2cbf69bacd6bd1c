package hostload

import (
	"testing"
	"time"
)

func TestRateMeterSortsTraffic(t *testing.T) {
	var (
		scavenger = class{marked: true, watched: true}
		unmarked  = class{watched: true}
		toPrinter = class{marked: true, watched: true, local: true}
		start     = time.Unix(1, 0)
		end       = start.Add(time.Second)
		meter     rateMeter
	)
	meter.read(start, payload{})
	for c, carried := range map[class]payload{
		scavenger: {1, 1}, {marked: true}: {2, 2}, unmarked: {4, 4}, {local: true}: {8, 8}, {backlogged: true}: {16, 0}, {}: {32, 32},
	} {
		meter.add(c, carried)
	}
	meter.read(end, payload{63 + 64, 47 + 64}) // 64 of UDP
	meter.before = meter.last
	for name, c := range map[string]struct {
		flow class
		want Load
	}{
		"marked":   {scavenger, Load{Background: payload{3, 3}, Foreground: payload{116, 100}, Bulk: payload{16, 36}}},
		"unmarked": {unmarked, Load{Background: payload{7, 7}, Foreground: payload{112, 96}, Bulk: payload{16, 32}}},
		"local":    {toPrinter, Load{Background: payload{3, 3}, Foreground: payload{124, 108}, Bulk: payload{16, 44}}},
	} {
		if got := meter.load(end, c.flow); got != c.want {
			t.Errorf("%s flow: got %v, want %v", name, got, c.want)
		}
	}
	if got := meter.load(end.Add(longestGap+1), scavenger); got != (Load{}) {
		t.Errorf("old rates are still given: %v", got)
	}
}

func TestRateMeterWaitsForASlowDriver(t *testing.T) {
	var meter rateMeter
	start, flow := time.Unix(1, 0), class{marked: true}
	meter.read(start, payload{})
	meter.add(flow, payload{1000})
	meter.read(start.Add(time.Second), payload{})
	meter.add(flow, payload{1000})
	meter.read(start.Add(2*time.Second), payload{2200})
	if got := meter.last.load(flow); got.Background[Sent] != 1000 || got.Foreground[Sent] != 100 {
		t.Errorf("got %v, want 1000 of background and 100 of foreground", got)
	}
}

func TestALateReadingIsNoForeground(t *testing.T) {
	var meter rateMeter
	at, flow := time.Unix(1, 0), class{marked: true}
	for _, total := range []float64{0, 1000, 2300, 3000, 4000} {
		at = at.Add(time.Second)
		meter.add(flow, payload{1000})
		if meter.read(at, payload{total}); meter.load(at, flow).Foreground[Sent] != 0 {
			t.Errorf("at %v bytes: got %v", total, meter.load(at, flow))
		}
	}
}

func TestBesideAnUncountedBackgroundFlowOnlySocketsAreForeground(t *testing.T) {
	meter, start, flow := rateMeter{uncounted: true}, time.Unix(1, 0), class{marked: true, watched: true}
	meter.read(start, payload{})
	meter.add(flow, payload{1000})
	meter.add(class{}, payload{300})
	meter.read(start.Add(time.Second), payload{2000})
	if got := meter.last.load(flow); got.Background[Sent] != 1700 || got.Foreground[Sent] != 300 {
		t.Errorf("got %v, want 1700 of background and 300 of foreground", got)
	}
}
