package steering

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/neat-go/neat/transports/internal/subflow"
)

// A steerer makes the decisions for one connection. It has no clock, no socket
// and no lock of its own.
type steerer struct {
	scheduler  Scheduler
	flags      Controller
	read       func() (subflow.Connection, error)
	congestion congestion
	ended      string

	now      time.Time
	paths    []*path // the established subflows
	branched bool    // there has been a second, or an attempt at one
	unsent   int     // bytes in the kernel that will follow the flags
	unacked  int
	current  *path // the only active subflow, or nil if the kernel chooses
	budget   *rate.Limiter
	switches int64
	failures int

	wrote      time.Time
	wasBulk    bool      // since the last pause
	unprobed   int       // writes since the last probe
	backlogged time.Time // since when data has been waiting to leave, or zero
	backlog    int64     // bytes written since then
	drained    int       // looks in a row that found none waiting
	inflow     inflow
	released   []*path // whose last MP_PRIO is to be repeated
}

func newSteerer(scheduler Scheduler, flags Controller, read func() (subflow.Connection, error)) *steerer {
	return &steerer{scheduler: scheduler, flags: flags, read: read, budget: rate.NewLimiter(switchRate, switchBurst)}
}

// end stops steering for good, and has the flags restored.
func (s *steerer) end(reason string) {
	if s.ended == "" {
		s.ended = reason
		s.congestion.restore()
		_ = s.flags.Close() // if the path manager is gone, nothing more can be done
	}
}

// observe brings the paths up to date, and reports whether steering goes on.
func (s *steerer) observe(now time.Time) bool {
	if s.ended != "" {
		return false
	}
	c, err := s.read()
	if errors.Is(err, subflow.ErrNotMultipath) {
		s.end("the connection has fallen back to TCP, or the kernel does not describe subflows")
		return false
	} else if err != nil {
		s.end(err.Error())
		return false
	}
	s.now, s.unsent, s.unacked = now, c.Unsent, c.Unacknowledged
	waiting := c.Unsent
	paths := make([]*path, 0, len(c.Subflows))
	for _, stats := range c.Subflows {
		if !stats.Established {
			continue
		}
		p := s.find(stats.ID)
		if p == nil {
			p = newPath(stats, now)
		}
		p.update(stats, now)
		paths = append(paths, p)
		waiting += stats.Unsent
	}
	s.branched = s.branched || len(c.Subflows) > 1
	s.paths = paths
	if !slices.Contains(paths, s.current) {
		s.current = nil
	}
	s.noteBacklog(waiting > 0)
	s.inflow.update(paths, now)
	return true
}

func (s *steerer) find(id subflow.ID) *path {
	for _, p := range s.paths {
		if p.ID == id {
			return p
		}
	}
	return nil
}

// bulkAfter is how long data must keep waiting, in either direction, to count
// as bulk. Throughput is then what matters, and the kernel's scheduler has it.
const bulkAfter = time.Second

// bulkSize is as many bytes as make bulk sooner, so that on fast links the long
// paths need not wait to open their windows.
const bulkSize = 1 << 20

func (s *steerer) bulk() bool {
	return !s.backlogged.IsZero() && (s.now.Sub(s.backlogged) >= bulkAfter || s.backlog >= bulkSize)
}

// noteBacklog follows whether data is waiting. Bulk survives a moment without.
func (s *steerer) noteBacklog(waiting bool) {
	switch {
	case waiting:
		if s.drained = 0; s.backlogged.IsZero() {
			s.backlogged, s.backlog = s.now, 0
		}
	case s.bulk() && s.drained < 2 && s.now.Sub(s.wrote) < tick:
		s.drained++
	default:
		s.backlogged = time.Time{}
	}
}

// An inflow tells when the peer is the one with much to send. Our flags bind
// it too, and must not keep it from using every path.
type inflow struct {
	checked        time.Time
	sent, received int64
	since          time.Time // the start of an unbroken download, or zero
}

func (f *inflow) update(paths []*path, now time.Time) {
	elapsed := now.Sub(f.checked)
	if elapsed < tick {
		return
	}
	var sent, received int64
	for _, p := range paths {
		sent, received = sent+p.BytesSent, received+p.BytesReceived
	}
	const floor = 1e6 / 8 // bytes per second, which any one path carries
	in := received - f.received
	if in <= 4*(sent-f.sent) || float64(in) < floor*elapsed.Seconds() {
		f.since = time.Time{}
	} else if f.since.IsZero() {
		f.since = now
	}
	f.checked, f.sent, f.received = now, sent, received
}

func (f *inflow) bulk() bool { return !f.since.IsZero() && f.checked.Sub(f.since) >= bulkAfter }

func (s *steerer) report() Report {
	r := Report{Scheduler: s.scheduler, Switches: s.switches}
	if s.ended != "" && s.scheduler != Kernel {
		r.Scheduler, r.Reason = Kernel, s.ended
	}
	c, _ := s.read() // without subflows there are none to list
	for _, stats := range c.Subflows {
		sub := Subflow{Stats: stats, Dead: stats.Timeouts > 0}
		if p := s.find(stats.ID); p != nil && s.ended == "" {
			sub.Backup, sub.Dead = p.flag == backup, sub.Dead || p.dead()
		}
		r.Subflows = append(r.Subflows, sub)
	}
	return r
}
