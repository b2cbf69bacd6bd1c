package run

import (
	"errors"
	"maps"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// pollInterval is how long a new connection may go unseen. It is less than a
	// handshake takes on any path whose queue matters.
	pollInterval = 10 * time.Millisecond
	// maxScanInterval finds a connection that the counter of opens does not show: one that
	// was accepted long after it arrived, or is in another network namespace.
	maxScanInterval = 500 * time.Millisecond
	// inheritedInterval is how soon we close our copy of a socket that we passed down.
	inheritedInterval = 40 * time.Millisecond
	// restPerWork limits the scans of a large process tree to a twentieth of a processor.
	restPerWork = 20
)

// A watcher finds the sockets of our descendants, and hands the connections to its connectionTable.
type watcher struct {
	*connectionTable
	opens           *openCounter
	scanRequested   atomic.Bool
	stopping, ended chan struct{}

	// The rest belongs to watch.
	ignored    map[inode]bool
	connecting map[inode][]processFD
	// inherited has copies of the connections that the command got from us. Whoever
	// gave them to us may go on using them, so they must be restored to what they were.
	inherited map[inode]int
}

func newWatcher(job Job, inherited []int) *watcher {
	w := &watcher{
		connectionTable: newConnectionTable(job), opens: newOpenCounter(),
		stopping: make(chan struct{}), ended: make(chan struct{}),
		ignored: make(map[inode]bool), connecting: make(map[inode][]processFD), inherited: make(map[inode]int),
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

// watch scans the processes when a connection has been opened or has gone missing, and
// then at growing intervals.
func (w *watcher) watch() {
	defer close(w.ended)
	timer := time.NewTimer(0)
	var interval time.Duration
	var due time.Time
	for {
		select {
		case <-w.stopping:
			w.restoreInherited(nil)
			w.closeAll()
			return
		case <-timer.C:
		}
		began, used := time.Now(), processorTime()
		if w.opens.changed() || w.scanRequested.Swap(false) {
			interval, due = pollInterval/2, began
		}
		if began.Before(due) {
			for id, descriptors := range w.connecting {
				w.examine(id, descriptors)
			}
		} else {
			w.applyScan(scanProcesses())
			if interval = min(2*interval+time.Millisecond, maxScanInterval); len(w.inherited) > 0 {
				interval = min(interval, inheritedInterval)
			}
			due = began.Add(interval)
		}
		work := min(time.Since(began), processorTime()-used) // time spent waiting for a processor is not work
		timer.Reset(min(max(pollInterval, restPerWork*work), maxScanInterval))
	}
}

func processorTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // every Linux has it
	return time.Duration(used.Nano())
}

// stop ends the control of the connections that are still open.
func (w *watcher) stop() {
	close(w.stopping)
	<-w.ended
}

func (w *watcher) requestScan() { w.scanRequested.Store(true) }

func (w *watcher) applyScan(c scan) {
	for _, pid := range c.forbidden {
		w.cannotControl(nameOf(pid), "it runs as another user, or forbids inspection; start neat run as root to reach it")
	}
	w.restoreInherited(c.sockets)
	w.locate(c.sockets)
	clear(w.connecting)
	maps.DeleteFunc(w.ignored, func(id inode, _ bool) bool { return c.sockets[id] == nil })
	for id, descriptors := range c.sockets {
		if !w.ignored[id] && !w.has(id) {
			w.examine(id, descriptors)
		}
	}
}

// restoreInherited ends the control of the inherited connections that the command has closed.
func (w *watcher) restoreInherited(held map[inode][]processFD) {
	for id, fd := range w.inherited {
		if held[id] == nil {
			w.closeThrough(id, processFD{os.Getpid(), fd})
			_ = unix.Close(fd)
			delete(w.inherited, id)
		}
	}
}

func (w *watcher) examine(id inode, descriptors []processFD) {
	delete(w.connecting, id)
	pid := descriptors[0].pid
	fd, err := descriptors[0].duplicate()
	if errors.Is(err, unix.EPERM) && !isEnding(pid) {
		w.cannotControl(nameOf(pid), "the system forbids access to its sockets; start neat run as root, or set kernel.yama.ptrace_scope to 1")
		return
	}
	if err != nil || inodeOf(fd) != id {
		closeOnce(&fd)
		w.requestScan() // it has just moved, or closed
		return
	}
	defer closeOnce(&fd)
	switch kindOf(fd) {
	case unconnected:
	case connecting:
		w.connecting[id] = descriptors
	case multipath:
		w.cannotControl("a connection of "+nameOf(pid), "it is MPTCP; have the program use TCP, in Go with GODEBUG=multipathtcp=0")
		w.ignored[id] = true
	case other:
		w.ignored[id] = true
	case connected:
		if w.full() {
			return // it gets its turn when another has closed
		}
		s, err := newSocket(fd, descriptors, w.requestScan)
		if fd = -1; err == nil {
			w.adopt(id, s, nameOf(pid))
		} else if !errors.Is(err, unix.ENOTCONN) {
			w.cannotControl("a connection of "+nameOf(pid), err.Error())
		}
	}
}
