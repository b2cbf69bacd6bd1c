package ccc

import (
	"container/heap"
	"sync"
	"time"
)

const (
	// Steps fall on a grid, so that many flows share one wake-up.
	grid = 2 * time.Millisecond
	// With many active flows each is stepped less often, so that together they
	// take a step every stepSpacing. The bound stays clear of the time after which
	// the ebpf datapath takes a controller for silent.
	stepSpacing  = 90 * time.Microsecond
	maxStretched = 200 * time.Millisecond
)

var sharedScheduler = new(scheduler)

// A scheduler steps every active flow from one goroutine, which exists only
// while there is such a flow. The zero value is ready for use.
type scheduler struct {
	mu    sync.Mutex
	queue queue
	// The rest is made anew for each run of the goroutine, so that a test in a
	// synctest bubble gets a clock and a channel of that bubble.
	origin  time.Time     // of the grid
	changed chan struct{} // nil while the goroutine is not running
}

// A slot is a flow's place in the queue.
type slot struct {
	due    time.Time
	index  int
	queued bool
}

// add steps c as soon as possible.
func (s *scheduler) add(c *Control) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.enqueue(c, now)
	if s.changed == nil {
		s.origin, s.changed = now, make(chan struct{}, 1)
		go s.run(s.changed)
	}
	s.signal()
}

// stepNow brings the next step of c forward, if one is queued.
func (s *scheduler) stepNow(c *Control) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.slot.queued {
		c.slot.due = time.Now()
		heap.Fix(&s.queue, c.slot.index)
		s.signal()
	}
}

func (s *scheduler) remove(c *Control) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.slot.queued {
		heap.Remove(&s.queue, c.slot.index)
		s.signal()
	}
}

func (s *scheduler) enqueue(c *Control, due time.Time) {
	if !c.slot.queued {
		c.slot.due = due
		heap.Push(&s.queue, c)
	}
}

func (s *scheduler) signal() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (s *scheduler) run(changed <-chan struct{}) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		wait, ok := s.stepDue()
		if !ok {
			return
		}
		timer.Reset(wait)
		select {
		case <-timer.C:
		case <-changed:
		}
	}
}

// stepDue steps the flows whose time has come. It returns the wait for the
// next, or false if there is none.
func (s *scheduler) stepDue() (time.Duration, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) > 0 {
		now := time.Now()
		if wait := s.queue[0].slot.due.Sub(now); wait > 0 {
			return wait, true
		}
		c := heap.Pop(&s.queue).(*Control)
		s.mu.Unlock()
		interval, again := c.step(now)
		s.mu.Lock()
		if again {
			interval = max(interval, min(time.Duration(len(s.queue))*stepSpacing, maxStretched))
			s.enqueue(c, s.origin.Add((now.Sub(s.origin) + interval).Round(s.gridSpacing())))
		}
	}
	s.changed = nil
	return 0, false
}

// gridSpacing is wider with many flows, whose steps are stretched anyway.
func (s *scheduler) gridSpacing() time.Duration {
	return grid * time.Duration(min(1+len(s.queue)/250, 4))
}

// A queue is a [heap.Interface] of flows, the earliest due first.
type queue []*Control

func (q *queue) Len() int           { return len(*q) }
func (q *queue) Less(i, j int) bool { return (*q)[i].slot.due.Before((*q)[j].slot.due) }

func (q *queue) Swap(i, j int) {
	flows := *q
	flows[i], flows[j] = flows[j], flows[i]
	flows[i].slot.index, flows[j].slot.index = i, j
}

func (q *queue) Push(item any) {
	c := item.(*Control)
	c.slot.index, c.slot.queued = len(*q), true
	*q = append(*q, c)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	c := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	c.slot.queued = false
	return c
}
