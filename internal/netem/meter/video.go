package meter

import (
	"context"
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const (
	segmentTime = 2 * time.Second
	// playerBuffer is as short as a live stream's. A film's would outlast a trial.
	playerBuffer = 3 * segmentTime
)

// A Playback is what a viewer saw of a video.
type Playback struct {
	// Startup is the wait for the first segment.
	Startup time.Duration
	// Stalls counts the times that the buffer ran out after that, and Stalled is their length.
	Stalls  int
	Stalled time.Duration
}

// A player tracks a video's buffer. Its times count from the first request.
type player struct {
	Playback
	runsOut time.Duration // zero before the first segment
}

// waitUntil records that nothing has come up to now.
func (p *player) waitUntil(now time.Duration) {
	switch {
	case p.runsOut == 0:
		p.Startup = now
	case now > p.runsOut:
		p.Stalls, p.Stalled = p.Stalls+1, p.Stalled+now-p.runsOut
	}
	p.runsOut = max(p.runsOut, now)
}

// add takes a segment, and returns when the buffer has room for the next.
func (p *player) add(now time.Duration) time.Duration {
	p.waitUntil(now)
	p.runsOut += segmentTime
	return p.runsOut + segmentTime - playerBuffer
}

// Watch plays a video of a fixed rate for d. It fetches segments of 2 s over one
// connection, whenever its buffer of 6 s has room for one.
func (e Ends) Watch(ctx context.Context, rate netem.Rate, d time.Duration) (Playback, error) {
	o, err := e.startOrigin(ctx)
	if err != nil {
		return Playback{}, fmt.Errorf("video: %w", err)
	}
	defer o.close()
	var p player
	start := time.Now()
	showing, stop := context.WithTimeout(ctx, d)
	defer stop()
	conn, err := o.connect(showing)
	for err == nil {
		if err = get(conn, uint32(float64(rate)/8*segmentTime.Seconds())); err == nil {
			err = pause(showing, time.Until(start.Add(p.add(time.Since(start)))))
		}
	}
	if time.Since(start) < d {
		return Playback{}, fmt.Errorf("video: %w", err)
	}
	p.waitUntil(d)
	return p.Playback, nil
}
