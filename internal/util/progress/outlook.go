package progress

import (
	"fmt"
	"sync"
	"time"
)

// lookInterval is short beside any deadline worth having.
const lookInterval = 500 * time.Millisecond

// An Outlook says how a transfer with a deadline is doing. The SDK's converts to it.
type Outlook struct {
	// Finish is zero while it is not known.
	Deadline, Finish time.Time
	Weight           float64
	AtRisk           bool
}

// Warning words an outlook that is at risk.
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

// Clock gives a local time, with the date unless that goes without saying.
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

// WarnOnce asks look now and then, and calls warn the first time that the
// deadline is at risk. Neither is called once stop has returned. Look returns
// false while there is no outlook.
func WarnOnce(look func() (Outlook, bool), warn func(string)) (stop func()) {
	stopped := make(chan struct{})
	var looking sync.WaitGroup
	looking.Go(func() {
		for ticks, warned := time.Tick(lookInterval), false; ; {
			select {
			case <-stopped:
				return
			case <-ticks:
			}
			if outlook, ok := look(); ok && outlook.AtRisk && !warned {
				warned = true
				warn(outlook.Warning())
			}
		}
	})
	return sync.OnceFunc(func() { close(stopped); looking.Wait() })
}

// Follow makes the bar show the projected finish in place of its own estimate,
// and warn once, also where there is no terminal, as [WarnOnce] does. It may be
// called once, and lasts until the bar is closed.
func (b *Bar) Follow(look func() (Outlook, bool)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return
	}
	b.unfollow = WarnOnce(func() (Outlook, bool) {
		outlook, ok := look()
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
