package terms

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/internal/testtool/seeded"
	"github.com/neat-go/neat/policy"
)

func init() { seeded.Properties() }

func TestASuspendCountsAndAChangeOfTheClockDoesNot(t *testing.T) {
	wall, boot := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), time.Minute
	clock := &Clock{func() time.Time { return wall }, func() time.Duration { return boot }}
	given := clock.Until(wall.Add(6 * time.Hour))
	want := func(when string, want time.Duration) {
		t.Helper()
		// Each new flow reads the deadline back from policy's result.
		parsed, err := Parse(propertiesOf(t, given.Property()))
		if running, later := given.Left(), parsed.Deadline.Continuing(given).Left(); err != nil || running != want || later != want {
			t.Errorf("%s: a running flow counts %v and a later one %v (%v), want %v", when, running, later, err, want)
		}
	}
	want("at first", 6*time.Hour)
	wall, boot = wall.Add(2*time.Hour), boot+2*time.Hour
	want("after a suspend", 4*time.Hour)
	wall = wall.AddDate(1, 0, 0)
	want("with the clock set ahead", 4*time.Hour)
	wall, boot = wall.AddDate(-30, 0, 0), boot+5*time.Hour
	want("late, with the clock set back", -time.Hour)
}

func TestACountdownSurvivesPolicyOnlyIfItsTimeDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		millis := rapid.Int64Range(1000, LastUnixTime*1000)
		given, set := System.Until(time.UnixMilli(millis.Draw(t, "given"))), System.Until(time.UnixMilli(millis.Draw(t, "set by policy")))
		for _, result := range []Deadline{given, set} {
			parsed, err := Parse(propertiesOf(t, result.Property()))
			got := parsed.Deadline.Continuing(given)
			if err != nil || !got.Time().Equal(result.Time()) || (got == given) != result.Time().Equal(given.Time()) {
				t.Fatalf("policy's %v became %v (%v)", result.Time(), got.Time(), err)
			}
		}
	})
}

func propertiesOf(t interface{ Fatal(...any) }, list ...policy.Property) policy.Properties {
	properties, err := policy.NewProperties(list...)
	if err != nil {
		t.Fatal(err)
	}
	return properties
}
