package api

import (
	"slices"
	"syscall"
	"time"
	"weak"

	"github.com/neat-go/neat/internal/multipath/subflow"
	"github.com/neat-go/neat/internal/session"
)

// Linux means to end an MPTCP connection that has had no subflow for a minute.
// But a half-closed end refuses joins, and each try puts that off, so both ends
// could wait for ever. Keep-alives do not help: they belong to subflows.
const (
	strandedInterval = 15 * time.Second // as Go's keep-alives
	strandedLooks    = 5
)

// watchSubflows looks until the flow is closed or has fallen back, and does not keep it from the collector.
func watchSubflows(flow weak.Pointer[Flow], without int) {
	time.AfterFunc(strandedInterval, func() {
		if f := flow.Value(); f != nil {
			if without, again := f.lookAtSubflows(without); again {
				watchSubflows(flow, without)
			}
		}
	})
}

// lookAtSubflows counts the looks in a row that found none, and ends the connection after too many.
func (f *Flow) lookAtSubflows(without int) (_ int, again bool) {
	raw, err := f.multipath.socket.SyscallConn()
	if err != nil {
		return 0, false
	}
	c, err := subflow.Read(raw)
	if err != nil || f.disconnected() {
		return 0, false
	}
	if slices.ContainsFunc(c.Subflows, func(s subflow.Stats) bool { return s.Established }) {
		return 0, true
	}
	// What has arrived is kept for a reader, unless a writer waits too.
	var unread bool
	_ = raw.Control(func(fd uintptr) { unread = isReadable(fd) }) // if it is closed, the next look says so
	if without++; without < strandedLooks || unread && f.watch.writes.Load() == 0 {
		return without, true
	}
	f.watch.cause.Store(uint64(syscall.ETIMEDOUT))
	session.Disconnect(f.multipath.socket)
	return 0, false
}
