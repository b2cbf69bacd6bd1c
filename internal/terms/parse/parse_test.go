package parse

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata" // not every machine has the zones
)

func inOslo(t testing.TB, moment string) time.Time {
	t.Helper()
	zone, zoneErr := time.LoadLocation("Europe/Oslo")
	parsed, err := time.Parse(time.RFC3339, moment)
	if zoneErr != nil || err != nil {
		t.Fatal(zoneErr, err)
	}
	return parsed.In(zone)
}

func TestParseDeadline(t *testing.T) {
	const noon, spring, autumn = "2030-01-15T12:00:00+01:00", "2030-03-30T23:00:00+01:00", "2030-10-26T23:00:00+02:00"
	for _, c := range []struct{ now, text, want string }{
		{noon, "10m", "2030-01-15T12:10:00+01:00"},
		{noon, " 1H30M ", "2030-01-15T13:30:00+01:00"},
		{noon, "2d", "2030-01-17T12:00:00+01:00"},
		{noon, "1.5d1h", "2030-01-17T01:00:00+01:00"},
		{noon, "6:00", "2030-01-16T06:00:00+01:00"},
		{noon, "12:00", "2030-01-16T12:00:00+01:00"},
		{noon, "12:00:01", "2030-01-15T12:00:01+01:00"},
		{noon, "2030-02-01t06:00:00z", "2030-02-01T07:00:00+01:00"},
		{noon, "2030-07-01 06:00", "2030-07-01T06:00:00+02:00"},
		{spring, "06:00", "2030-03-31T06:00:00+02:00"},
		{spring, "02:30", "2030-03-31T03:00:00+02:00"},
		{spring, "22:30", "2030-03-31T22:30:00+02:00"},
		{spring, "1d", "2030-04-01T00:00:00+02:00"},
		{autumn, "06:00", "2030-10-27T06:00:00+01:00"},
		{autumn, "03:00", "2030-10-27T03:00:00+01:00"},
		{autumn, "02:30", "2030-10-27T02:30:00+02:00"},
		{"2030-10-27T02:45:00+02:00", "02:30", "2030-10-27T02:30:00+01:00"},
		{"2030-10-27T02:45:00+01:00", "02:30", "2030-10-28T02:30:00+01:00"},
		{noon, "0s", "in the past"},
		{noon, "-5m", "in the past"},
		{noon, "2029-01-01T00:00:00Z", "in the past"},
		{noon, strings.Repeat("9", 400) + "d", "ten years"},
		{noon, "9999-01-01T00:00:00Z", "ten years"},
		{noon, "10", "no deadline"},
		{noon, "1d12", "no deadline"},
		{noon, "1d-1h", "no deadline"},
		{noon, "25:00", "no deadline"},
		{noon, "", "no deadline"},
	} {
		now := inOslo(t, c.now)
		deadline, err := Deadline(c.text, now)
		got := deadline.In(now.Location()).Format(time.RFC3339)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%.20q at %s: got %s, want %s", c.text, c.now, got, c.want)
		}
	}
}

func TestTimeOfDayIsTheFirstThatClocksReach(t *testing.T) {
	for _, start := range []string{"2030-03-29T22:00:00Z", "2030-10-25T22:00:00Z", "2040-12-30T00:00:00Z"} {
		for step := range 200 {
			now := inOslo(t, start).Add(time.Duration(step) * 17 * time.Minute)
			want := now.Add(time.Minute)
			for clock := func(t time.Time) string { return t.Format("15:04") }; clock(want) < "02:30" || clock(want.Add(-time.Minute)) >= "02:30"; {
				want = want.Add(time.Minute)
			}
			if got, err := Deadline("02:30", now); !got.Equal(want) {
				t.Fatalf("at %v: got %v (%v), want %v", now, got, err, want)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{"1d2h", "02:30", "2031-01-01T00:00:00Z", "4.5GiB", "1,5MB", "8EiB", "NaN", "1e999", "-1", "2562047h"} {
		f.Add(text, uint32(1901_000_000))
	}
	zone := inOslo(f, "2030-01-01T00:00:00Z").Location()
	f.Fuzz(func(t *testing.T, text string, seconds uint32) {
		now := time.Unix(int64(seconds), 5).In(zone)
		if deadline, err := Deadline(text, now); err == nil && (!deadline.After(now) || deadline.Sub(now) > horizon) {
			t.Errorf("deadline %v at %v", deadline, now)
		}
		if size, err := Size(text); err == nil && (size < 0 || strings.Contains(text, ",")) {
			t.Errorf("size %d", size)
		}
		if weight, err := Priority(text); err == nil && (!(weight > 0) || weight/2 == weight) {
			t.Errorf("priority %v", weight)
		}
	})
}
