package steering

import (
	"cmp"
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

const (
	// maxKernelWrite is the most bytes that go to the kernel's scheduler between two readings
	// of the subflows.
	maxKernelWrite = 256 << 10
	// minKernelQueue is how much data, in sending time, the kernel's scheduler may always
	// queue.
	minKernelQueue = 40 * time.Millisecond
	// failoverAllowance is how many bytes the kernel's scheduler gets while a dead path's data
	// is yet to be resent.
	failoverAllowance = 8 << 10
	// lookahead is the most segments that are planned at once.
	lookahead = 1024
	// minPiece is the fewest segments for which a write is split.
	minPiece = 4
	// minQueue is how many segments the best path takes whatever its window.
	minQueue = 64
)

// next sets the flags for the first bytes of a write of the given size, and returns how many
// bytes to write now. Zero means that the write must wait.
func (s *steerer) next(now time.Time, size int, first bool) (piece int) {
	if s.scheduler == Kernel || !s.refresh(now) {
		return size
	}
	defer func() { s.backlog += int64(piece) }()
	s.wasBulk = s.bulk() || s.wasBulk && now.Sub(s.lastWrite) < flagHoldTime
	if s.wasBulk {
		s.bbr.restore()
	} else if len(s.paths) > 1 {
		s.bbr.replace()
	}
	s.lastWrite = now
	if first {
		s.writesSinceProbe++
	}
	paths := s.usable()
	if len(paths) < 2 || s.bulk() || s.download.bulk() {
		s.yieldToKernel()
		return min(size, s.kernelAllowance())
	}
	models := s.models(paths)
	if p := s.dueForProbe(paths, models, size); p != nil && first && s.unsent == 0 {
		p.probed, s.writesSinceProbe = now, 0
		if s.activateOnly(p) {
			return min(size, p.payload()/2)
		}
	}
	if s.scheduler == STTF && symmetric(paths) {
		s.clearFlags()
		return min(size, s.kernelAllowance())
	}

	choose := s.shortestTransfer
	if s.scheduler == LowestRTT {
		choose = lowestRTT
	}
	i, segments := choose(paths, models, min(paths[0].segments(size), lookahead))
	// Data that the kernel has not yet assigned to a subflow would go wherever new flags
	// point.
	if segments == 0 || s.unsent > 0 && i > 0 && paths[i] != s.current {
		return 0
	}
	s.activateOnly(paths[i])
	return min(size, segments*paths[0].payload())
}

// kernelAllowance returns how many bytes the kernel's scheduler may have now. Without a limit
// it queues seconds of data, and what is resent from a dead path would wait behind that. Bytes
// that are assigned to no subflow are not counted, because the kernel enlarges the subflows'
// buffers only when a write blocks on such bytes.
//
// The limit also applies when only one path is left. Whenever a subflow closes, even one whose
// join got no answer, Linux resends all that is unacknowledged.
func (s *steerer) kernelAllowance() int {
	if !s.wasMultipath || len(s.paths) == 0 {
		return maxKernelWrite
	}
	waiting, rate, ahead := 0, int64(0), minKernelQueue
	for _, p := range s.paths {
		if !p.dead() {
			waiting, rate = waiting+p.Unsent, rate+p.rate
			// The kernel counts what is in flight as queued, so it uses a long path only once
			// the others have queues as long as that path's RTT.
			ahead = max(ahead, p.rtt)
		}
	}
	limit := max(int64(float64(rate)*ahead.Seconds()), maxKernelWrite/2)
	if slices.ContainsFunc(s.paths, func(p *path) bool { return p.dead() && p.silence > 0 && p.silence < 4*dropAfter }) {
		// The live paths should be empty, with their losses repaired, when the dead path's
		// data is resent.
		if slices.ContainsFunc(s.paths, func(p *path) bool { return !p.dead() && p.InFlight > 0 }) {
			return 0
		}
		limit = failoverAllowance
	}
	if int64(waiting) >= limit {
		return 0
	}
	return int(min(limit, maxKernelWrite))
}

// usable returns the paths that may take data, the one with the lowest RTT first.
func (s *steerer) usable() []*path {
	paths := slices.DeleteFunc(slices.Clone(s.paths), func(p *path) bool { return p.dead() || s.isReserved(p) })
	slices.SortStableFunc(paths, func(a, b *path) int { return cmp.Compare(a.rtt, b.rtt) })
	return paths
}

// yieldToKernel lets the kernel use every path that is not dead.
func (s *steerer) yieldToKernel() {
	if slices.ContainsFunc(s.paths, (*path).dead) {
		for _, p := range s.usable() {
			s.set(p, active)
		}
	}
	s.clearFlags()
}

// symmetric reports whether the RTTs are too close for the choice to matter.
func symmetric(paths []*path) bool {
	low, high := paths[0].rtt, paths[len(paths)-1].rtt
	return high <= low+low/4+2*time.Millisecond
}

func (s *steerer) models(paths []*path) []sttf.Path {
	models := make([]sttf.Path, len(paths))
	for i, p := range paths {
		models[i] = p.model(i == 0, !s.bbr.usesBBR())
		if p == s.current {
			models[i].Queued += p.segments(s.unsent)
		}
		// A rate that was measured on a burst counts one RTT as sending time, so a predicted
		// gain of less than an RTT may not be real. The penalty also keeps small writes from
		// alternating between paths.
		if i > 0 && p != s.current {
			models[i].Penalty = paths[0].rtt
		}
	}
	return models
}

// shortestTransfer chooses the path and the size of the next piece, by STTF. The longer paths
// are served first: their data needs the head start, and the flags are then left on the best
// path, which the next small write wants.
func (s *steerer) shortestTransfer(paths []*path, models []sttf.Path, segments int) (index, piece int) {
	shares := sttf.Split(models, segments)
	// The best path's queue must be able to grow until the longest is worth using.
	horizon := paths[len(paths)-1].rtt/2 + 2*paths[0].rtt + 5*retryDelay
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

// Only data measures an RTT, and data on a long path holds up what follows it. So a probe that
// delays its write is rare, both in time and among writes. A free probe is one that does not
// delay its write.
const (
	freeProbeAfter = 500 * time.Millisecond
	// These apply to a path that has been better than the best is now.
	earlyProbeAfter, earlyProbeWrites = 2 * time.Second, 8
	// These apply to any other path.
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
			// Among equal paths the kernel may never pick this one.
			if symmetric(paths) && s.writesSinceProbe >= earlyProbeWrites && age >= earlyProbeAfter {
				return p
			}
			continue
		}
		free := p.rtt/2 <= finish+finish/4 && (age >= earlyProbeAfter && s.writesSinceProbe >= earlyProbeWrites || best.rtt > 2*best.MinRTT)
		promising := p.MinRTT < best.rtt*3/4 && age >= earlyProbeAfter && s.writesSinceProbe >= earlyProbeWrites
		if free || promising || age >= probeAfter && s.writesSinceProbe >= probeWrites {
			return p
		}
	}
	return nil
}
