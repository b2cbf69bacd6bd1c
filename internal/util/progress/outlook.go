package progress

import (
	"fmt"
	"sync"
	"time"
)

// pollInterval is short compared with any realistic deadline.
const pollInterval = 500 * time.Millisecond

// An Outlook says how a transfer with a deadline is doing. The SDK's Outlook type converts to
// it.
type Outlook struct {
	// Finish is zero while it is not known.
	Deadline, Finish time.Time
	Weight           float64
	AtRisk           bool
}

// Warning returns the warning for an outlook that is at risk.
func (o Outlook) Warning() string {
	due := Clock(o.Deadline)
	switch {
	case o.Finish.After(o.Deadline):
		return fmt.Sprintf("the deadline %s is at risk: the transfer goes on, and may end at %s, %s late",
			due, Clock(o.Finish), remaining(max(o.Finish.Sub(o.Deadline).Seconds(), 1)))
	case time.Now().After(o.Deadline):
		return fmt.Sprintf("the deadline %s has passed: the transfer goes on", due)
	default:
		return fmt.Sprintf("the deadline %s is at risk: the transfer goes on", due)
	}
}

// Clock formats a local time. It includes the date unless the time is near.
func Clock(t time.Time) string {
	switch away := time.Until(t); {
	case away > -time.Hour && away < 20*time.Hour:
		return t.Local().Format(time.TimeOnly)
	case away.Abs() < 300*24*time.Hour:
		return t.Local().Format("Jan 2 15:04")
	default:
		return t.Local().Format(time.DateOnly)
	}
}

// WarnOnce polls current, and calls warn the first time that the deadline is at risk. Neither
// is called once stop has returned. current returns false while there is no outlook.
func WarnOnce(current func() (Outlook, bool), warn func(string)) (stop func()) {
	stopped := make(chan struct{})
	var polling sync.WaitGroup
	polling.Go(func() {
		for ticks, warned := time.Tick(pollInterval), false; ; {
			select {
			case <-stopped:
				return
			case <-ticks:
			}
			if outlook, ok := current(); ok && outlook.AtRisk && !warned {
				warned = true
				warn(outlook.Warning())
			}
		}
	})
	return sync.OnceFunc(func() { close(stopped); polling.Wait() })
}

// Follow makes the bar show the projected finish in place of its own estimate,
// and warn once, also where there is no terminal, as [WarnOnce] does. It may be
// called once, and lasts until the bar is closed.
func (b *Bar) Follow(current func() (Outlook, bool)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return
	}
	b.unfollow = WarnOnce(func() (Outlook, bool) {
		outlook, ok := current()
		if ok {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.outlook = outlook
		}
		return outlook, ok
	}, func(warning string) { b.Notice("warning: " + warning) })
}

// figure is the outlook's part of a bar's line.
func (o Outlook) figure() string {
	text := "--"
	if !o.Finish.IsZero() {
		text = Clock(o.Finish)
	}
	if o.AtRisk {
		return fmt.Sprintf("  LATE %-8s", text)
	}
	return fmt.Sprintf("  ends %-8s", text)
}
