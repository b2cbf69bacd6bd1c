package hostload

import (
	"testing"
	"time"
)

func TestOnlyLastingSlownessSpacesTheReadingsOut(t *testing.T) {
	const slow = 30 * time.Millisecond
	interval := nextInterval(minInterval, slow)
	if interval >= 2*minInterval {
		t.Errorf("after one slow reading: %v", interval)
	}
	for range 20 {
		interval = nextInterval(interval, slow)
	}
	if interval != maxInterval {
		t.Errorf("after many: %v, want %v", interval, maxInterval)
	}
	if interval = nextInterval(interval, time.Millisecond); interval != minInterval {
		t.Errorf("after a quick one: %v, want %v", interval, minInterval)
	}
}
