package overudp

import (
	"reflect"
	"testing"
	"time"
)

func TestFeedbackKeepsOneRecoveryForOneLoss(t *testing.T) {
	f := feedback{mtu: 1000, told: 10, window: 100_000}
	check := func(s sack, window int, wanted sack) {
		t.Helper()
		f.relay(s, window, 100, func(got sack) {
			if !reflect.DeepEqual(got, wanted) {
				t.Errorf("the engine was told %v, want %v", got, wanted)
			}
		})
	}
	check(sack{through: 20, spans: []span{{22, 90}}}, 50_000, sack{through: 10, spans: []span{{11, 20}, {22, 90}}})
	check(sack{through: 100}, 50_000, sack{through: 100})

	f = feedback{mtu: 1000, told: 10, window: 100_000}
	check(sack{through: 20, spans: []span{{22, 90}}}, 1000, sack{through: 20}) // after a timeout
}

func TestFeedbackEndsSlowStartOnAFullPath(t *testing.T) {
	const rtt, capacity = 40 * time.Millisecond, 100_000
	for _, c := range []struct {
		delay  time.Duration
		window int
		ends   bool
	}{{0, 10 * capacity, false}, {rtt / 2, capacity, false}, {rtt / 2, 3 * capacity, true}} {
		f, told := feedback{slowStart: true, minRTT: rtt}, 0
		for i := range queueSamples {
			f.sample(rtt+c.delay, capacity/40, time.Time{}.Add(time.Duration(i)*time.Millisecond))
		}
		f.relay(sack{through: 2}, c.window, 100, func(s sack) {
			if told++; s.highest() != 2 {
				t.Errorf("the engine was told %v", s)
			}
		})
		if ends := told > lossReports; ends != c.ends {
			t.Errorf("%+v: ends is %v", c, ends)
		}
	}
}
