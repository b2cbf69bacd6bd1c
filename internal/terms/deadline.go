package terms

import (
	"time"

	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

const (
	// LastUnixTime is the last second of the year 9999, where RFC 3339 ends. A later
	// deadline is most likely in milliseconds.
	LastUnixTime = 253402300799
	// MaxCountdown keeps a countdown to the year 9999 from overflowing.
	MaxCountdown = 50 * 365 * 24 * time.Hour
)

// A Clock tells the time of day, and the time since boot. Only the first can be set,
// and both run on through a suspend.
type Clock struct {
	Wall      func() time.Time
	SinceBoot func() time.Duration
}

// System is the host's clock.
var System = &Clock{time.Now, sinceBoot}

// A Deadline is a countdown to a time. A suspend counts towards it, and a change of
// the time of day does not. The zero value is no deadline.
type Deadline struct {
	unixMilli int64
	due       time.Duration // since boot
	clock     *Clock
}

// Until starts a countdown to t.
func (c *Clock) Until(t time.Time) Deadline { return c.Continue(t, t.Round(0).Sub(c.Wall())) }

// Continue takes over another process's countdown to t, which stands at left.
func (c *Clock) Continue(t time.Time, left time.Duration) Deadline {
	if t.IsZero() {
		return Deadline{}
	}
	return Deadline{t.UnixMilli(), c.SinceBoot() + min(max(left, -MaxCountdown), MaxCountdown), c}
}

// IsZero reports whether there is no deadline.
func (d Deadline) IsZero() bool { return d.clock == nil }

// Time returns the time that was asked for, or the zero time.
func (d Deadline) Time() time.Time {
	if d.IsZero() {
		return time.Time{}
	}
	return time.UnixMilli(d.unixMilli)
}

// Property returns the deadline as a requirement that policy can match.
func (d Deadline) Property() policy.Property {
	return policy.Property{Key: keys.Deadline, Value: policy.Number(float64(d.unixMilli) / 1000), Precedence: policy.Immutable}
}

// Left returns the time that remains. It is negative after the deadline, and zero without one.
func (d Deadline) Left() time.Duration {
	if d.IsZero() {
		return 0
	}
	return d.due - d.clock.SinceBoot()
}

// Continuing returns earlier if that counts down to the same time, and otherwise d.
// Policy sees only the time, so without this each evaluation would restart the countdown.
func (d Deadline) Continuing(earlier Deadline) Deadline {
	if d.unixMilli == earlier.unixMilli && !earlier.IsZero() {
		return earlier
	}
	return d
}
