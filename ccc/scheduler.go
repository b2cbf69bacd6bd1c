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

var sharedScheduler = newScheduler()

// A scheduler steps every active flow from one goroutine, which exists only
// while there is one.
type scheduler struct {
	changed chan struct{}
	origin  time.Time // of the grid

	mu      sync.Mutex
	queue   queue
	running bool
}

// A slot is a flow's place in the queue.
type slot struct {
	due    time.Time
	index  int
	queued bool
}

func newScheduler() *scheduler {
	return &scheduler{changed: make(chan struct{}, 1), origin: time.Now()}
}

// add steps c as soon as possible.
func (s *scheduler) add(c *Control) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enqueue(c, time.Now())
	if !s.running {
		s.running = true
		go s.run()
	}
	s.signal()
}

// hasten brings the next step of c forward, if it has one.
func (s *scheduler) hasten(c *Control) {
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

func (s *scheduler) run() {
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
		case <-s.changed:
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
			s.enqueue(c, s.origin.Add((now.Sub(s.origin) + interval).Round(s.gridNow())))
		}
	}
	s.running = false
	return 0, false
}

// gridNow is coarser when the steps are stretched anyway.
func (s *scheduler) gridNow() time.Duration {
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
