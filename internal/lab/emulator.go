package lab

import (
	"sync"
	"time"
)

const (
	// Waking up costs more than forwarding a packet, so packets leave in
	// batches: sleeps last at least minSleep, and a packet may go this early.
	minSleep  = 200 * time.Microsecond
	earliness = 150 * time.Microsecond
	// maxSleep has arrivals collected long before the kernel runs out of room.
	maxSleep = 5 * time.Millisecond
	// lateLimit is the error beyond which a packet counts as late.
	lateLimit = time.Millisecond
	forever   = time.Duration(-1)

	// reorderDistance is enough to pass for a loss.
	reorderDistance = 3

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
	Overflowed int // dropped by a full buffer
	Lost       int // dropped by [Link.Loss]
	Blocked    int // dropped by a filter, a cut, or an interface that is down

	// Late and Missed are the emulator's own errors, from lack of CPU time:
	// packets delivered over 1 ms after they were due, and packets dropped
	// before it could read them.
	Late, Missed int
	// Stall is by how much the latest of the late packets was overdue.
	Stall time.Duration
}

type delivery struct {
	frame []byte
	due   time.Time
}

// A lane is one direction of an emulator.
type lane struct {
	shaper   shaper
	inFlight []delivery // in order of due time
	stats    Stats
}

// detour is the first lane of a second link: see [Path.SetDetour].
const detour Direction = 2

// An emulator carries the packets of one path.
type emulator struct {
	wire wire
	done chan struct{}

	mu       sync.Mutex
	lanes    [4]lane           // by Direction, and again from detour on
	diverts  func(Packet) bool // chooses the packets for the detour, if there is one
	filter   Filter
	captures []*[]Packet
	cut      bool
	stopped  bool
	spare    [][]byte // frames are reused, since a garbage collection would delay packets
}

func startEmulator(w wire, link Link, seed, path uint64) *emulator {
	e := &emulator{wire: w, done: make(chan struct{})}
	for d := range uint64(detour) {
		e.lanes[d].shaper = newShaper(link, seed, 2*path+d)
		e.lanes[uint64(detour)+d].shaper = newShaper(link, seed, 2*(maxPaths+path)+d)
	}
	go func() {
		defer close(e.done)
		for e.step() {
		}
	}()
	return e
}

// step forwards what is due and waits for more. It reports whether to go on.
func (e *emulator) step() bool {
	e.mu.Lock()
	if e.stopped {
		e.mu.Unlock()
		return false
	}
	for i := range e.lanes {
		e.deliver(&e.lanes[i], Direction(i)%detour)
	}
	e.collect()

	// An arrival is never due before the packets ahead of it, so only an
	// empty lane needs to be woken by one.
	var watch [2]bool
	timeout := forever
	for i := range e.lanes {
		queue, inUse := e.lanes[i].inFlight, Direction(i) < detour || e.diverts != nil
		if len(queue) == 0 {
			watch[Direction(i)%detour] = watch[Direction(i)%detour] || inUse
			continue
		}
		sleep := time.Until(queue[0].due) - earliness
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

func (e *emulator) collect() {
	for _, d := range [...]Direction{ToServer, ToClient} {
		missed := e.wire.receive(d, func(frame []byte, at time.Time) { e.admit(d, frame, at) })
		e.lanes[d].stats.Missed += missed
	}
}

func (e *emulator) admit(d Direction, frame []byte, at time.Time) {
	// Multicast is only the kernel's housekeeping, which would disturb seeded runs.
	if len(frame) < ethernetHeader || frame[0]&1 != 0 {
		return
	}
	l, packet := &e.lanes[d], frame[ethernetHeader:]
	if e.diverts != nil && e.diverts(decode(packet)) {
		l = &e.lanes[detour+d]
	}
	if !e.inspect(d, packet, at) || e.cut {
		l.stats.Blocked++
		return
	}
	switch due, fate := l.shaper.admit(at, len(packet)); fate {
	case lost:
		l.stats.Lost++
	case overflowed:
		l.stats.Overflowed++
	case accepted:
		l.inFlight = append(l.inFlight, delivery{append(e.emptyFrame(), frame...), due})
		if l.shaper.happens(l.shaper.link.Duplicate) {
			l.inFlight = append(l.inFlight, delivery{append(e.emptyFrame(), frame...), due})
		}
		if l.shaper.happens(l.shaper.link.Reorder) {
			last := len(l.inFlight) - 1
			own, ahead := &l.inFlight[last], &l.inFlight[max(last-reorderDistance, 0)]
			own.frame, ahead.frame = ahead.frame, own.frame
		}
	}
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

func (e *emulator) emptyFrame() []byte {
	last := len(e.spare) - 1
	if last < 0 {
		return make([]byte, 0, ethernetHeader+mtu)
	}
	frame := e.spare[last]
	e.spare = e.spare[:last]
	return frame[:0]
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
		e.spare = append(e.spare, next.frame)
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
