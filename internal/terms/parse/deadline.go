package parse

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * time.Hour
	// horizon is far beyond any transfer, and far within a time.Duration.
	horizon = 3653 * day
)

var (
	errNoDeadline = errors.New("is no deadline: write a span like 10m, 1h30m or 2d, a time of day like 06:00, or a date like 2030-01-31T06:00:00Z")
	errPast       = errors.New("is in the past: give a later time, or a span like 10m")
	errTooFar     = errors.New("is more than ten years away: give an earlier time")

	leadingDays = regexp.MustCompile(`^(\d+(?:\.\d+)?)d(\d.*)?$`)
)

// Deadline reads a span from now, a time of day, or a date and time, and
// returns a moment after now. What has no zone is in that of now.
func Deadline(text string, now time.Time) (time.Time, error) {
	t, ok := parseMoment(strings.TrimSpace(text), now)
	switch {
	case !ok:
		return time.Time{}, errNoDeadline
	case !t.After(now):
		return time.Time{}, errPast
	case t.Sub(now) > horizon:
		return time.Time{}, errTooFar
	}
	return t, nil
}

func parseMoment(text string, now time.Time) (time.Time, bool) {
	if span, ok := parseSpan(strings.ToLower(text)); ok {
		return now.Add(span), true
	}
	for _, layout := range []string{"15:04", time.TimeOnly} {
		if clock, err := time.Parse(layout, text); err == nil {
			return nextTimeOfDay(clock, now), true
		}
	}
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1) // RFC 3339 allows both
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// parseSpan is [time.ParseDuration] with days of 24 hours.
func parseSpan(text string) (time.Duration, bool) {
	var days float64
	if parts := leadingDays.FindStringSubmatch(text); parts != nil {
		days, _ = strconv.ParseFloat(parts[1], 64) // too many digits give infinity
		text = parts[2] + "0s"
		if strings.TrimRight(parts[2], "0123456789.") != parts[2] {
			return 0, false // the last number has no unit
		}
	}
	rest, err := time.ParseDuration(text)
	return time.Duration(min(days*float64(day), float64(2*horizon))) + min(rest, 2*horizon), err == nil
}

// nextTimeOfDay returns when the clocks of now's zone next show the time of day
// of clock, or jump over it. [time.Date] leaves open what it gives for a time
// that is skipped or comes twice.
func nextTimeOfDay(clock, now time.Time) time.Time {
	for from := now.Truncate(time.Second).Add(time.Second); ; {
		next := from.Add((sinceMidnight(clock) - sinceMidnight(from) + day) % day)
		_, change := from.ZoneBounds()
		if !change.After(from) || next.Before(change) {
			return next
		}
		_, before := from.Zone()
		_, after := change.Zone()
		if next.Sub(change) < time.Duration(after-before)*time.Second {
			return change
		}
		from = change
	}
}

func sinceMidnight(t time.Time) time.Duration {
	hour, minute, second := t.Clock()
	return time.Duration(hour*3600+minute*60+second) * time.Second
}
