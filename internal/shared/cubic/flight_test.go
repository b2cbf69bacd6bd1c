package cubic

import (
	"math"
	"testing"
	"time"
)

func TestFlightEstimatorCountsAllFlows(t *testing.T) {
	const others, perSegment = 300.0, 600 * time.Microsecond
	onFullLink := func(own float64) time.Duration { return time.Duration((others + own) * float64(perSegment)) }
	for name, c := range map[string]struct {
		rtt  func(own float64) time.Duration
		want float64
	}{
		"a full link":       {onFullLink, others + 80},
		"one that has room": {func(float64) time.Duration { return onFullLink(0) }, math.Inf(1)},
		"one that slows":    {func(own float64) time.Duration { return time.Duration(own) * 10 * time.Millisecond }, math.Inf(1)},
	} {
		var e flightEstimator
		for _, own := range []float64{10, 20, 40, 60, 80} {
			e.add(c.rtt(own), own)
		}
		if got := e.segments(); math.Round(got) != c.want {
			t.Errorf("%s: %v segments, want %v", name, got, c.want)
		}
	}
}
