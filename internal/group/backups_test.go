package group

import (
	"testing"
	"time"
)

// transferWithBackup simulates a transfer of 1000 s on a primary path whose rate may change, and a
// backup path that carries 1000 bytes a second. It returns the bytes on the backup, and those left
// at the end.
func transferWithBackup(size float64, primary func(time.Duration) float64, sending bool) (metered, remaining float64) {
	const span, backupRate = 1000 * time.Second, 1000
	var plan backupPlan
	on := false
	for at := splitInterval; at < span && size > 0; at += splitInterval {
		period := backupPeriod{at: at, length: splitInterval, primary: primary(at), sending: sending, left: span - at}
		if on {
			period.backup = backupRate
		}
		metered += period.backup * splitInterval.Seconds()
		size -= (period.primary + period.backup) * splitInterval.Seconds()
		period.remaining = max(size, 0)
		on = plan.next(period)
	}
	return metered, max(size, 0)
}

func TestBackupsCarryOnlyWhatThePrimaryPathCannot(t *testing.T) {
	steady := func(time.Duration) float64 { return 1000 }
	// A rival halves the rate between two times.
	rival := func(from, to float64) func(time.Duration) float64 {
		return func(at time.Duration) float64 {
			if at.Seconds() >= from && at.Seconds() < to {
				return 500
			}
			return 1000
		}
	}
	const trial, slack = 2500, 3000
	for name, c := range map[string]struct {
		size, most float64
		primary    func(time.Duration) float64
	}{
		"enough":               {990e3, 0, steady},
		"too slow":             {1300e3, 300e3 + slack, steady},
		"far too slow":         {1950e3, 950e3 + slack, steady},
		"a rival that leaves":  {850e3, trial, rival(0, 200)},
		"a rival that stays":   {900e3, 150e3 + slack, rival(500, 1000)},
		"a pause of a moment ": {900e3, 0, rival(300, 301)},
	} {
		if metered, remaining := transferWithBackup(c.size, c.primary, true); metered > c.most || remaining > slack {
			t.Errorf("%s: %.0f bytes were metered, want %.0f at most, and %.0f were late", name, metered, c.most, remaining)
		}
	}
	if metered, _ := transferWithBackup(1300e3, steady, false); metered > 0 {
		t.Errorf("an application that had nothing waiting used the backup for %.0f bytes", metered)
	}
}
