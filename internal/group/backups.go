package group

import (
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Backups lets an MPTCP flow send on the subflows that policy keeps as backups, or stops that. It
// returns their local addresses. It may block.
type Backups func(use bool) []netip.AddrPort

const (
	// A flow plans to end early by marginShare of its time, and by a second. A long transfer needs
	// less: minMargin plus longMarginShare of its time. This is less than its controllers leave,
	// since here the margin costs money.
	marginShare, longMarginShare = 0.05, 0.01
	minMargin                    = 10 * time.Second

	// The primary paths' rate is averaged over primaryMemory, and must have been too low for shortTime.
	primaryMemory, shortTime = 2 * time.Second, 2 * time.Second
	// warmUp leaves the first slow start out of that average.
	warmUp = time.Second
	// The first use of the backups lasts for trialTime, and measures their rate.
	trialTime = 2 * time.Second
	// After that the flow waits until it needs lateShare of what they can still carry.
	lateShare = 0.7
)

func margin(span time.Duration) time.Duration {
	return max(time.Duration(min(marginShare*float64(span), float64(minMargin)+longMarginShare*float64(span))), time.Second)
}

// A backupPeriod is what a flow has done lately. Rates are in bytes per second.
type backupPeriod struct {
	at, length      time.Duration
	primary, backup float64
	sending         bool // the application had data waiting
	remaining       float64
	left            time.Duration
}

// A backupPlan decides when a flow with a deadline uses its backup paths. It uses them only for
// the bytes that the primary paths cannot carry in time, and as late as is safe, since those paths
// may yet get faster.
type backupPlan struct {
	bytes, seconds float64       // decaying sums of the primary paths
	shortFor       time.Duration // how long they have been too slow

	on       bool
	trial    time.Duration // how much of trialTime has passed
	capacity float64       // the backups' rate in the second half of the trial
}

// next reports whether the backups are to be used in the next period.
func (b *backupPlan) next(p backupPeriod) bool {
	if p.at > warmUp && p.sending {
		kept := max(1-float64(p.length)/float64(primaryMemory), 0)
		b.bytes, b.seconds = kept*b.bytes+p.primary*p.length.Seconds(), kept*b.seconds+p.length.Seconds()
	}
	if b.on && b.trial < trialTime {
		if b.trial += p.length; b.trial > trialTime/2 {
			b.capacity += p.backup * p.length.Seconds() / (trialTime / 2).Seconds()
		}
		b.on = b.trial < trialTime
	}
	if b.seconds == 0 {
		return false
	}
	shortfall := p.remaining - b.bytes/b.seconds*p.left.Seconds()
	switch {
	case shortfall <= 0:
		b.on, b.shortFor = false, 0
	case p.sending:
		b.shortFor += p.length
		b.on = b.on || b.shortFor >= shortTime && (b.trial < trialTime || shortfall >= lateShare*b.capacity*p.left.Seconds())
	}
	return b.on
}

// A backupSwitch calls a [Backups] in the background, one call at a time, so that no step waits.
type backupSwitch struct {
	set Backups

	mu               sync.Mutex
	wanted, applying bool
	due              bool // a call has been asked for since the last one began
	addresses        []netip.AddrPort
}

// use makes a call for each change. While the backups are in use it does so each time, to learn of new ones.
func (s *backupSwitch) use(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.wanted, s.due = on, s.due || on || s.wanted; s.due && !s.applying {
		s.applying = true
		go s.apply()
	}
}

func (s *backupSwitch) apply() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.due {
		on := s.wanted
		s.due = false
		s.mu.Unlock()
		addresses := s.set(on)
		s.mu.Lock()
		s.addresses = addresses
	}
	s.applying = false
}

func (s *backupSwitch) has(local netip.AddrPort) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.addresses, local)
}
