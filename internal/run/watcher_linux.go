package run

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// lookInterval is how long a new connection may go unseen. It is less than a
	// handshake takes on any path with a queue worth minding.
	lookInterval = 10 * time.Millisecond
	// maxCensusInterval finds a connection that no counter of ours tells of: one that
	// was accepted long after it arrived, or is in another network namespace.
	maxCensusInterval = 500 * time.Millisecond
	// inheritedInterval is how soon we close our copy of a socket that we passed down.
	inheritedInterval = 40 * time.Millisecond
	// restPerWork keeps the search in a large tree to a twentieth of a processor.
	restPerWork = 20
)

// A watcher finds the sockets of our descendants, and hands the connections to its ledger.
type watcher struct {
	*ledger
	opens           *openCounter
	hurry           chan struct{}
	stopping, ended chan struct{}

	// The rest belongs to watch.
	ignored    map[inode]bool
	connecting map[inode][]holder
	// inherited has copies of the connections that the command got from us. Whoever
	// gave them to us may go on using them, so they must be handed back as they were.
	inherited map[inode]int
}

func newWatcher(job Job, inherited []int) *watcher {
	w := &watcher{
		ledger: newLedger(job), opens: newOpenCounter(),
		hurry: make(chan struct{}, 1), stopping: make(chan struct{}), ended: make(chan struct{}),
		ignored: make(map[inode]bool), connecting: make(map[inode][]holder), inherited: make(map[inode]int),
	}
	for _, fd := range inherited {
		if _, have := w.inherited[inodeOf(fd)]; !have && kindOf(fd) == connected {
			if copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
				w.inherited[inodeOf(fd)] = copied
			}
		}
	}
	return w
}

// watch takes a census when a connection has been opened or has gone missing, and
// then ever more rarely.
func (w *watcher) watch() {
	defer close(w.ended)
	timer := time.NewTimer(0)
	var interval time.Duration
	var due time.Time
	for {
		select {
		case <-w.stopping:
			w.handBack(nil)
			w.closeAll()
			return
		case <-timer.C:
		}
		began, used := time.Now(), processorTime()
		if w.opens.moved() || w.hurried() {
			interval, due = lookInterval/2, began
		}
		if began.Before(due) {
			for id, holders := range w.connecting {
				w.examine(id, holders)
			}
		} else {
			w.review(takeCensus())
			if interval = min(2*interval+time.Millisecond, maxCensusInterval); len(w.inherited) > 0 {
				interval = min(interval, inheritedInterval)
			}
			due = began.Add(interval)
		}
		work := min(time.Since(began), processorTime()-used) // waiting for a processor is none
		timer.Reset(min(max(lookInterval, restPerWork*work), maxCensusInterval))
	}
}

func processorTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // every Linux has it
	return time.Duration(used.Nano())
}

// stop hands back the connections that are still open.
func (w *watcher) stop() {
	close(w.stopping)
	<-w.ended
}

func (w *watcher) hurryUp() {
	select {
	case w.hurry <- struct{}{}:
	default:
	}
}

func (w *watcher) hurried() bool {
	select {
	case <-w.hurry:
		return true
	default:
		return false
	}
}

func (w *watcher) review(c census) {
	for _, pid := range c.closed {
		w.cannotControl(nameOf(pid), "it runs as another user, or forbids inspection; start neat run as root to reach it")
	}
	w.handBack(c.sockets)
	w.locate(c.sockets)
	clear(w.connecting)
	for id := range w.ignored {
		if c.sockets[id] == nil {
			delete(w.ignored, id)
		}
	}
	for id, holders := range c.sockets {
		if !w.ignored[id] && !w.has(id) {
			w.examine(id, holders)
		}
	}
}

// handBack lets go of the inherited connections that are no longer held.
func (w *watcher) handBack(held map[inode][]holder) {
	for id, fd := range w.inherited {
		if held[id] == nil {
			w.closeThrough(id, holder{os.Getpid(), fd})
			_ = unix.Close(fd)
			delete(w.inherited, id)
		}
	}
}

func (w *watcher) examine(id inode, holders []holder) {
	delete(w.connecting, id)
	pid := holders[0].pid
	fd, err := holders[0].borrow()
	if errors.Is(err, unix.EPERM) && !isEnding(pid) {
		w.cannotControl(nameOf(pid), "the system forbids access to its sockets; start neat run as root, or set kernel.yama.ptrace_scope to 1")
		return
	}
	if err != nil || inodeOf(fd) != id {
		closeOnce(&fd)
		w.hurryUp() // it has just moved, or closed
		return
	}
	defer closeOnce(&fd)
	switch kindOf(fd) {
	case unconnected:
	case connecting:
		w.connecting[id] = holders
	case multipath:
		w.cannotControl("a connection of "+nameOf(pid), "it is MPTCP; have the program use TCP, in Go with GODEBUG=multipathtcp=0")
		w.ignored[id] = true
	case other:
		w.ignored[id] = true
	case connected:
		if w.full() {
			return // it gets its turn when another has closed
		}
		s, err := newSocket(fd, holders, w.hurryUp)
		if fd = -1; err == nil {
			w.adopt(id, s, nameOf(pid))
		} else if !errors.Is(err, unix.ENOTCONN) {
			w.cannotControl("a connection of "+nameOf(pid), err.Error())
		}
	}
}
