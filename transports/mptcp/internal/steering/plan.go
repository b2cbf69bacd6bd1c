package steering

import (
	"cmp"
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

const (
	// passSize is the most bytes that go to the kernel's scheduler between two
	// looks at the subflows.
	passSize = 256 << 10
	// passQueue is the least that the kernel's scheduler may get ahead of the paths.
	passQueue = 40 * time.Millisecond
	// trickle is how many bytes it gets while a dead path's data is yet to be resent.
	trickle = 8 << 10
	// lookahead is the most segments that are planned at once.
	lookahead = 1024
	// minPiece is the fewest segments for which a write is split.
	minPiece = 4
	// minQueue is how many segments the best path takes whatever its window.
	minQueue = 64
)

// next sets the flags for the first bytes of a write of the given size, and
// returns how many to write. Zero means that they should wait.
func (s *steerer) next(now time.Time, size int, first bool) (piece int) {
	if s.scheduler == Kernel || !s.observe(now) {
		return size
	}
	defer func() { s.backlog += int64(piece) }()
	s.wasBulk = s.bulk() || s.wasBulk && now.Sub(s.wrote) < lease
	if s.wasBulk {
		s.congestion.restore()
	} else if len(s.paths) > 1 {
		s.congestion.replace()
	}
	s.wrote = now
	if first {
		s.unprobed++
	}
	paths := s.usable()
	if len(paths) < 2 || s.bulk() || s.inflow.bulk() {
		s.stepAside()
		return min(size, s.room())
	}
	models := s.models(paths)
	if p := s.dueForProbe(paths, models, size); p != nil && first && s.unsent == 0 {
		p.probed, s.unprobed = now, 0
		if s.direct(p) {
			return min(size, p.payload()/2)
		}
	}
	if s.scheduler == STTF && symmetric(paths) {
		s.release()
		return min(size, s.room())
	}

	choose := s.shortestTransfer
	if s.scheduler == LowestRTT {
		choose = lowestRTT
	}
	i, segments := choose(paths, models, min(paths[0].segments(size), lookahead))
	// Data that the kernel has yet to place would follow a change of flags.
	if segments == 0 || s.unsent > 0 && i > 0 && paths[i] != s.current {
		return 0
	}
	s.direct(paths[i])
	return min(size, segments*paths[0].payload())
}

// room returns how many bytes the kernel's scheduler may have now. Left alone
// it queues seconds of data, behind which a dead path's would have to wait.
// What it cannot place is not counted: only a write that blocks on that makes
// it enlarge the subflows' buffers.
//
// The last path's queue stays short too. Whenever a subflow closes, even one whose
// join got no answer, Linux sends all that is unacknowledged a second time.
func (s *steerer) room() int {
	if !s.branched || len(s.paths) == 0 {
		return passSize
	}
	waiting, rate, ahead := 0, int64(0), passQueue
	for _, p := range s.paths {
		if !p.dead() {
			waiting, rate = waiting+p.Unsent, rate+p.rate
			// It counts what is in flight as queued, so it uses a long path
			// only once the others have queues as long as that path's RTT.
			ahead = max(ahead, p.rtt)
		}
	}
	limit := max(int64(float64(rate)*ahead.Seconds()), passSize/2)
	if slices.ContainsFunc(s.paths, func(p *path) bool { return p.dead() && p.silence > 0 && p.silence < 4*dropAfter }) {
		// The others are to be empty, with their losses repaired, when it comes.
		if slices.ContainsFunc(s.paths, func(p *path) bool { return !p.dead() && p.InFlight > 0 }) {
			return 0
		}
		limit = trickle
	}
	if int64(waiting) >= limit {
		return 0
	}
	return int(min(limit, passSize))
}

// usable returns the paths that may take data, the one with the lowest RTT first.
func (s *steerer) usable() []*path {
	paths := slices.DeleteFunc(slices.Clone(s.paths), func(p *path) bool { return p.dead() || s.isReserved(p) })
	slices.SortStableFunc(paths, func(a, b *path) int { return cmp.Compare(a.rtt, b.rtt) })
	return paths
}

// stepAside lets the kernel use every path but the dead.
func (s *steerer) stepAside() {
	if slices.ContainsFunc(s.paths, (*path).dead) {
		for _, p := range s.usable() {
			s.set(p, active)
		}
	}
	s.release()
}

// symmetric reports whether the RTTs are too close for the choice to matter.
func symmetric(paths []*path) bool {
	low, high := paths[0].rtt, paths[len(paths)-1].rtt
	return high <= low+low/4+2*time.Millisecond
}

func (s *steerer) models(paths []*path) []sttf.Path {
	models := make([]sttf.Path, len(paths))
	for i, p := range paths {
		models[i] = p.model(i == 0, !s.congestion.paced())
		if p == s.current {
			models[i].Queued += p.segments(s.unsent)
		}
		// A rate that was measured on a burst counts one RTT as sending time, so
		// a smaller gain may be none. This also keeps small writes from alternating.
		if i > 0 && p != s.current {
			models[i].Penalty = paths[0].rtt
		}
	}
	return models
}

// shortestTransfer chooses the path and the size of the next piece. The longer
// paths go first: their data needs the head start, and the flags end as the
// next small write wants them.
func (s *steerer) shortestTransfer(paths []*path, models []sttf.Path, segments int) (index, piece int) {
	shares := sttf.Split(models, segments)
	// The best path's queue must be able to grow until the longest is worth using.
	horizon := paths[len(paths)-1].rtt/2 + 2*paths[0].rtt + 5*pause
	for i := len(paths) - 1; i > 0; i-- {
		m := models[i]
		if shares[i] >= min(minPiece, segments) && m.Queued <= m.Window/2 {
			return i, min(shares[i], max(2*m.Window-m.InFlight-m.Queued, minPiece))
		}
	}
	if m := models[0]; m.Queued <= max(m.Window, minQueue) || m.Arrival(1) <= horizon {
		if shares[0] > segments-minPiece {
			shares[0] = segments
		}
		return 0, min(max(shares[0], minPiece), max(2*m.Window, minQueue))
	}
	return 0, 0
}

func lowestRTT(_ []*path, models []sttf.Path, segments int) (index, piece int) {
	for i, share := range sttf.LowestRTTFirst(models, segments) {
		if share > 0 {
			return i, share
		}
	}
	return 0, 0
}

// Only data measures an RTT, and data on a long path holds up what follows it.
// So a probe that delays its write is rare, both in time and among writes.
const (
	freeProbeAfter = 500 * time.Millisecond
	// For a path that has been better than the best is now.
	hopefulProbeAfter, hopefulProbeWrites = 2 * time.Second, 8
	// For any other.
	probeAfter, probeWrites = 10 * time.Second, 64
)

// dueForProbe returns a path whose RTT should be measured again, or nil.
func (s *steerer) dueForProbe(paths []*path, models []sttf.Path, size int) *path {
	best := paths[0]
	finish := models[0].Arrival(min(best.segments(size), lookahead))
	for i, p := range paths {
		age := min(s.now.Sub(p.measured), s.now.Sub(p.probed))
		if p.InFlight > 0 || age < freeProbeAfter {
			continue
		}
		if i == 0 {
			// Among equals the kernel may never pick it.
			if symmetric(paths) && s.unprobed >= hopefulProbeWrites && age >= hopefulProbeAfter {
				return p
			}
			continue
		}
		free := p.rtt/2 <= finish+finish/4 && (age >= hopefulProbeAfter && s.unprobed >= hopefulProbeWrites || best.rtt > 2*best.MinRTT)
		hopeful := p.MinRTT < best.rtt*3/4 && age >= hopefulProbeAfter && s.unprobed >= hopefulProbeWrites
		if free || hopeful || age >= probeAfter && s.unprobed >= probeWrites {
			return p
		}
	}
	return nil
}
