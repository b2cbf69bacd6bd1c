package overudp

import "time"

const (
	// A queue shows in this many round-trip samples in a row, as a delay of an
	// eighth of the path's own and of minQueueDelay (compare RFC 9406).
	queueSamples  = 16
	minQueueDelay = 4 * time.Millisecond
	// Slow start ends at this many times what the path holds, so that halving
	// the window leaves the path full.
	slowStartEnd = 2.2

	// The engine takes this many reports of a gap for a loss.
	lossReports = 3
)

// feedback words the peer's SACKs so that the engine reacts to them as Reno
// should. Left alone, it leaves slow start only by losing half a window, then
// halves its window again and again for that one event, and needs many seconds
// to recover. Nothing is ever reported as received that was not.
type feedback struct {
	mtu    int // the engine's, which is its window after a timeout
	told   tsn // the last cumulative acknowledgement that it got
	window int // its congestion window at that time

	// It is recovering until all that it had sent at the loss is acknowledged.
	recovering, timedOut bool
	recoverAt            tsn

	slowStart   bool
	minRTT      time.Duration
	queued      int // samples in a row
	queuedSince time.Time
	queuedBytes int     // acknowledged since
	capacity    float64 // bytes that the path holds without a queue
}

// sample takes the round-trip time of a chunk that was sent once, and the bytes acknowledged with it.
func (f *feedback) sample(rtt time.Duration, acked int, now time.Time) {
	if f.minRTT == 0 || rtt < f.minRTT {
		f.minRTT = rtt
	}
	f.queued, f.queuedBytes = f.queued+1, f.queuedBytes+acked
	switch {
	case rtt < f.minRTT+max(f.minRTT/8, minQueueDelay):
		f.queued = 0
	case f.queued == 1:
		f.queuedSince, f.queuedBytes = now, 0
	case f.queued >= queueSamples: // behind a queue, acknowledgements come at the link's rate
		f.capacity = float64(f.queuedBytes) * f.minRTT.Seconds() / now.Sub(f.queuedSince).Seconds()
	}
}

func (f *feedback) pathIsFull() bool {
	return f.queued >= queueSamples && float64(f.window) >= slowStartEnd*f.capacity
}

// relay passes s to tell. The engine has the given window, and has sent through highest.
func (f *feedback) relay(s sack, window int, highest tsn, tell func(sack)) {
	if window < f.window {
		f.recovering, f.timedOut, f.recoverAt, f.slowStart = true, window <= f.mtu, highest, false
	}
	f.window, f.recovering = window, f.recovering && f.recoverAt.after(s.through)
	switch {
	case f.recovering && f.timedOut:
		// It is sending everything again, and would take the old gaps for new losses.
		s.spans = nil
	case f.recovering && s.through.after(f.told):
		// It would end its recovery with the first gap that is filled, not the last.
		s.through, s.spans = f.told, append([]span{{f.told + 1, s.through}}, s.spans...)
	case f.slowStart && f.pathIsFull() && s.through.after(f.told+1):
		// Only a loss ends its slow start, so one chunk is acknowledged a moment late.
		for range lossReports {
			tell(sack{through: f.told, window: s.window, spans: []span{{f.told + 2, s.through}}})
		}
		f.slowStart = false
	}
	f.told = s.through
	tell(s)
}
