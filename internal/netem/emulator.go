package netem

import (
	"sync"
	"time"
)

const (
	// Waking up costs more than forwarding a packet, so packets leave in
	// batches: sleeps last at least minSleep, and a packet may go this early.
	minSleep  = 200 * time.Microsecond
	earliness = 150 * time.Microsecond
	// maxSleep makes the emulator collect arrivals long before the kernel runs out of room.
	maxSleep = 5 * time.Millisecond
	// lateLimit is the error beyond which a packet counts as late.
	lateLimit = time.Millisecond
	forever   = time.Duration(-1)

	ethernetHeader = 14
	mtu            = 1500
)

// A wire is the emulator's access to the two ends of a path.
type wire interface {
	// receive passes on each waiting frame with the time at which it was
	// sent, and returns how many more the kernel could not hand over.
	receive(d Direction, each func(frame []byte, at time.Time)) (missed int)
	// send delivers a frame to the host at the end of direction d.
	send(d Direction, frame []byte) error
	// wait blocks until a watched direction has a frame, the timeout has
	// passed, or wake is called.
	wait(watch [2]bool, timeout time.Duration)
	wake()
	close() error
}

// Stats counts the packets of one direction of a path.
type Stats struct {
	Delivered  int
	Overflowed int // dropped by the queue: a full one, a managed one or a policer
	Marked     int // marked with ECN instead of being dropped
	Lost       int // dropped by [Link.Loss]
	Blocked    int // dropped by a filter, a cut, or an interface that is down

	// Late and Missed are the emulator's own errors, from lack of CPU time:
	// packets delivered over 1 ms after they were due, and packets dropped
	// before it could read them.
	Late, Missed int
	// Stall is the longest time by which a late packet was overdue.
	Stall time.Duration
}

// detour is the first lane of a second link: see [Path.SetDetour].
const detour Direction = 2

// An emulator carries the packets of one path.
type emulator struct {
	wire wire
	seed uint64 // of a synthetic trace
	done chan struct{}

	mu       sync.Mutex
	lanes    [4]*lane          // by Direction, and again from detour on
	diverts  func(Packet) bool // chooses the packets for the detour, if there is one
	filter   Filter
	captures []*[]Packet
	cut      bool
	stopped  bool
}

// newEmulator returns an emulator for the zero Link.
func newEmulator(w wire, seed, path uint64) *emulator {
	e, epoch := &emulator{wire: w, seed: seed + path, done: make(chan struct{})}, time.Now()
	for d := range uint64(detour) {
		e.lanes[d] = newLane(epoch, seed, 2*path+d)
		e.lanes[uint64(detour)+d] = newLane(epoch, seed, 2*(maxPaths+path)+d)
	}
	return e
}

// run forwards packets until [emulator.stop].
func (e *emulator) run() {
	defer close(e.done)
	for e.step() {
	}
}

// setLink changes the two lanes from first on.
func (e *emulator) setLink(first Direction, link Link) error {
	configs, err := link.bottlenecks(e.seed)
	if err != nil {
		return err
	}
	e.sync(func() {
		for d, config := range configs {
			e.lanes[int(first)+d].change(time.Now(), link, config)
		}
	})
	return nil
}

// step forwards what is due and waits for more. It reports whether to go on.
func (e *emulator) step() bool {
	e.mu.Lock()
	if e.stopped {
		e.mu.Unlock()
		return false
	}
	for i, l := range e.lanes {
		e.deliver(l, Direction(i)%detour)
	}
	e.collect()

	// An arrival is never due before the packets in flight, so an arrival needs to wake
	// only a lane that has none in flight.
	var watch [2]bool
	timeout := forever
	for i, l := range e.lanes {
		if inUse := Direction(i) < detour || e.diverts != nil; inUse && len(l.inFlight) == 0 {
			watch[Direction(i)%detour] = true
		}
		next, ok := l.next()
		if !ok {
			continue
		}
		sleep := time.Until(next) - earliness
		if sleep > 0 {
			sleep = min(max(sleep, minSleep), maxSleep)
		}
		if sleep = max(sleep, 0); timeout == forever || sleep < timeout {
			timeout = sleep
		}
	}
	e.mu.Unlock()

	if timeout != 0 {
		e.wire.wait(watch, timeout)
	}
	return true
}

// collect admits what the hosts have sent, and brings the queues up to date.
func (e *emulator) collect() {
	// A queue must not get ahead of a packet that is still to be read.
	now := time.Now()
	for _, d := range [...]Direction{ToServer, ToClient} {
		missed := e.wire.receive(d, func(frame []byte, at time.Time) { e.admit(d, frame, at) })
		e.lanes[d].stats.Missed += missed
	}
	for _, l := range e.lanes {
		l.advance(now)
	}
}

func (e *emulator) admit(d Direction, frame []byte, at time.Time) {
	// Multicast is only the kernel's housekeeping, which would disturb seeded runs.
	if len(frame) < ethernetHeader || frame[0]&1 != 0 {
		return
	}
	l, packet := e.lanes[d], frame[ethernetHeader:]
	if e.diverts != nil && e.diverts(decode(packet)) {
		l = e.lanes[detour+d]
	}
	if !e.inspect(d, packet, at) || e.cut {
		l.stats.Blocked++
		return
	}
	l.admit(frame, at)
}

// inspect shows a packet to the captures and the filter, and reports whether it may pass.
func (e *emulator) inspect(d Direction, data []byte, at time.Time) bool {
	if e.filter == nil && len(e.captures) == 0 {
		return true
	}
	p := decode(data)
	p.Direction, p.At = d, at
	pass := e.filter == nil || e.filter(p)
	p.Data = nil
	for _, c := range e.captures {
		*c = append(*c, p)
	}
	return pass
}

func (e *emulator) deliver(l *lane, d Direction) {
	for len(l.inFlight) > 0 {
		next := l.inFlight[0]
		overdue := time.Since(next.due)
		if overdue < -earliness {
			return
		}
		l.inFlight = l.inFlight[1:]
		err := e.wire.send(d, next.frame)
		l.recycle(next.frame)
		if err != nil {
			l.stats.Blocked++
			continue
		}
		l.stats.Delivered++
		if overdue > lateLimit {
			l.stats.Late, l.stats.Stall = l.stats.Late+1, max(l.stats.Stall, overdue)
		}
	}
}

// sync calls f with the emulator locked and up to date, so that a change
// applies to exactly the packets sent after it.
func (e *emulator) sync(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.stopped {
		e.collect()
		e.wire.wake()
	}
	f()
}

func (e *emulator) stop() error {
	e.sync(func() { e.stopped = true })
	<-e.done
	return e.wire.close()
}
