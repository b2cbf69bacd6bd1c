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

// A memberQueue holds a client's members, and the samples that wait to go to the daemon.
// One goroutine sends them, and runs only while there is something to send.
type memberQueue struct {
	mu      sync.Mutex // never held while waiting
	lastID  memberID
	held    map[memberID]*remoteMember
	pending []*remoteMember // have samples queued, or have left
	sending bool
}

func (c *Client) newMember(onWindow func(ccc.Bytes)) *remoteMember {
	m := &remoteMember{client: c, onWindow: onWindow}
	m.lost, m.lose = context.WithCancelCause(context.Background())
	c.members.mu.Lock()
	defer c.members.mu.Unlock()
	if c.members.held == nil {
		c.members.held = make(map[memberID]*remoteMember)
	}
	c.members.lastID++
	m.id = c.members.lastID
	c.members.held[m.id] = m
	return m
}

// Forward queues a sample for the daemon. It never waits.
func (m *remoteMember) Forward(sample ccc.Sample) {
	q := &m.client.members
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.held[m.id] == nil {
		return
	}
	m.schedule()
	m.sampled = sample.At
	if n := len(m.queued); n == maxQueued {
		m.queued[n-1] = merge(m.queued[n-1], sample)
	} else {
		m.queued = append(m.queued, sample)
	}
}

// Pause lets the member's share go to others. It sends nothing once the member is idle.
func (m *remoteMember) Pause(at time.Duration) {
	q := &m.client.members
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.held[m.id] != nil && len(m.queued) == 0 && at-m.sampled < idleAfter {
		m.schedule()
		m.queued = append(m.queued, ccc.Sample{At: at})
	}
}

// merge returns one sample that covers two.
func merge(earlier, later ccc.Sample) ccc.Sample {
	later.Delivered += earlier.Delivered
	later.RTT, later.MinRTT = cmp.Or(later.RTT, earlier.RTT), cmp.Or(later.MinRTT, earlier.MinRTT)
	later.Lost, later.Marked, later.TimedOut = later.Lost || earlier.Lost, later.Marked || earlier.Marked, later.TimedOut || earlier.TimedOut
	return later
}

// Leave tells the daemon, after the queued samples, that the member has left. A socket that
// was passed to the daemon stays in its group until it is closed or detached.
func (m *remoteMember) Leave() {
	m.client.members.mu.Lock()
	defer m.client.members.mu.Unlock()
	m.leave()
}

func (m *remoteMember) leave() {
	if q := &m.client.members; q.held[m.id] != nil {
		delete(q.held, m.id)
		m.schedule()
	}
}

func (m *remoteMember) schedule() {
	q := &m.client.members
	if len(m.queued) == 0 {
		q.pending = append(q.pending, m)
	}
	if !q.sending {
		q.sending = true
		go m.client.sendSamples()
	}
}

func (c *Client) sendSamples() {
	for progress := c.members.next(); progress != nil; progress = c.members.next() {
		reply, err := c.callForMembers(&wire.Frame{Body: &wire.Frame_Progress{Progress: progress}})
		if err == nil {
			c.applyWindows(reply.GetWindows())
		} else if len(progress.Left) > 0 { // the frame may not have been sent, and a stopped daemon must learn of these when it resumes
			_ = c.link.send(&wire.Frame{Body: &wire.Frame_Progress{Progress: &wire.Progress{Left: progress.Left}}})
		}
	}
}

// next returns as much as fits in one frame, or nil if nothing is left to send.
func (q *memberQueue) next() *wire.Progress {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending) == 0 {
		q.pending, q.sending = nil, false
		return nil
	}
	progress := new(wire.Progress)
	for len(q.pending) > 0 && len(progress.Samples)+len(progress.Left)+maxQueued < maxSamples {
		member := q.pending[0]
		q.pending = q.pending[1:]
		for _, sample := range member.queued {
			progress.Samples = append(progress.Samples, encodeSample(member.id, sample))
		}
		if member.queued = member.queued[:0]; q.held[member.id] == nil {
			progress.Left = append(progress.Left, uint64(member.id))
		}
	}
	return progress
}

// callForMembers makes a call for the members. If it gets no answer, they all lose the daemon.
func (c *Client) callForMembers(frame *wire.Frame) (*wire.Frame, error) {
	reply, err := c.link.call(context.Background(), frame)
	if errors.Is(err, ErrSilent) {
		time.Sleep(writeWait) // if this process was the one that was stopped, the reply is waiting to be read
	}
	if errors.Is(err, ErrLost) || errors.Is(err, ErrSilent) && c.Silent() {
		c.loseMembers(err)
	}
	return reply, err
}

func (c *Client) loseMembers(cause error) {
	c.members.mu.Lock()
	defer c.members.mu.Unlock()
	for _, member := range c.members.held {
		member.lose(cause)
		member.leave()
	}
}

func (c *Client) applyWindows(windows *wire.Windows) {
	for id, window := range windows.GetWindows() {
		c.members.mu.Lock()
		member := c.members.held[memberID(id)]
		c.members.mu.Unlock()
		if member != nil && member.onWindow != nil && window > 0 {
			member.onWindow(bytesUpTo(window, maxWindow))
		}
	}
}
