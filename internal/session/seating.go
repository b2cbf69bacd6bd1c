package session

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/session/wire"
)

// seating is a client's seats, and what they have yet to tell the daemon. One
// goroutine does the telling, and exists only while there is something to tell.
type seating struct {
	mu      sync.Mutex // never held while waiting
	lastID  seatID
	held    map[seatID]*Seat
	pending []*Seat // have samples queued, or have been left
	telling bool
}

func (c *Client) newSeat(onWindow func(ccc.Bytes)) *Seat {
	s := &Seat{client: c, onWindow: onWindow}
	s.lost, s.lose = context.WithCancelCause(context.Background())
	c.seats.mu.Lock()
	defer c.seats.mu.Unlock()
	if c.seats.held == nil {
		c.seats.held = make(map[seatID]*Seat)
	}
	c.seats.lastID++
	s.id = c.seats.lastID
	c.seats.held[s.id] = s
	return s
}

// Forward queues a sample for the daemon. It never waits.
func (s *Seat) Forward(sample ccc.Sample) {
	seats := &s.client.seats
	seats.mu.Lock()
	defer seats.mu.Unlock()
	if seats.held[s.id] == nil {
		return
	}
	s.schedule()
	s.sampled = sample.At
	if n := len(s.queued); n == maxQueued {
		s.queued[n-1] = merge(s.queued[n-1], sample)
	} else {
		s.queued = append(s.queued, sample)
	}
}

// Pause says that there has been no sample up to a time, so that the share can
// go to others. It never waits, and sends nothing once the seat is idle.
func (s *Seat) Pause(at time.Duration) {
	seats := &s.client.seats
	seats.mu.Lock()
	defer seats.mu.Unlock()
	if seats.held[s.id] != nil && len(s.queued) == 0 && at-s.sampled < idleAfter {
		s.schedule()
		s.queued = append(s.queued, ccc.Sample{At: at})
	}
}

// merge returns one sample that covers two.
func merge(earlier, later ccc.Sample) ccc.Sample {
	later.Delivered += earlier.Delivered
	later.RTT, later.MinRTT = cmp.Or(later.RTT, earlier.RTT), cmp.Or(later.MinRTT, earlier.MinRTT)
	later.Lost, later.Marked, later.TimedOut = later.Lost || earlier.Lost, later.Marked || earlier.Marked, later.TimedOut || earlier.TimedOut
	return later
}

// Leave gives the seat up, after its queued samples. It never waits. A socket
// that was lent stays in its group until it is gone or taken back.
func (s *Seat) Leave() {
	s.client.seats.mu.Lock()
	defer s.client.seats.mu.Unlock()
	s.leave()
}

func (s *Seat) leave() {
	if seats := &s.client.seats; seats.held[s.id] != nil {
		delete(seats.held, s.id)
		s.schedule()
	}
}

func (s *Seat) schedule() {
	seats := &s.client.seats
	if len(s.queued) == 0 {
		seats.pending = append(seats.pending, s)
	}
	if !seats.telling {
		seats.telling = true
		go s.client.tell()
	}
}

func (c *Client) tell() {
	for progress := c.seats.next(); progress != nil; progress = c.seats.next() {
		reply, err := c.ask(&wire.Frame{Body: &wire.Frame_Progress{Progress: progress}})
		if err == nil {
			c.applyWindows(reply.GetWindows())
		} else if len(progress.Left) > 0 { // it may not have gone, and a stopped daemon must learn this when it resumes
			_ = c.link.send(&wire.Frame{Body: &wire.Frame_Progress{Progress: &wire.Progress{Left: progress.Left}}})
		}
	}
}

// next returns a frame's worth, or nil when the telling is over.
func (s *seating) next() *wire.Progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) == 0 {
		s.pending, s.telling = nil, false
		return nil
	}
	progress := new(wire.Progress)
	for len(s.pending) > 0 && len(progress.Samples)+len(progress.Left)+maxQueued < maxSamples {
		seat := s.pending[0]
		s.pending = s.pending[1:]
		for _, sample := range seat.queued {
			progress.Samples = append(progress.Samples, encodeSample(seat.id, sample))
		}
		if seat.queued = seat.queued[:0]; s.held[seat.id] == nil {
			progress.Left = append(progress.Left, uint64(seat.id))
		}
	}
	return progress
}

// ask makes a call for the seats, none of which can do without an answer.
func (c *Client) ask(frame *wire.Frame) (*wire.Frame, error) {
	reply, err := c.link.call(context.Background(), frame)
	if errors.Is(err, ErrSilent) {
		time.Sleep(writeWait) // if it is we who were stopped, the reply is there to be read
	}
	if errors.Is(err, ErrLost) || errors.Is(err, ErrSilent) && c.Silent() {
		c.loseSeats(err)
	}
	return reply, err
}

func (c *Client) loseSeats(cause error) {
	c.seats.mu.Lock()
	defer c.seats.mu.Unlock()
	for _, seat := range c.seats.held {
		seat.lose(cause)
		seat.leave()
	}
}

func (c *Client) applyWindows(windows *wire.Windows) {
	for id, window := range windows.GetWindows() {
		c.seats.mu.Lock()
		seat := c.seats.held[seatID(id)]
		c.seats.mu.Unlock()
		if seat != nil && seat.onWindow != nil && window > 0 {
			seat.onWindow(bytesUpTo(window, maxWindow))
		}
	}
}
