package run

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// keepRunning continues the helper whenever it is stopped, until it ends. Its
// connections would otherwise keep their last limits meanwhile.
func keepRunning(helper *os.Process, note func(string)) {
	for {
		err := unix.Waitid(unix.P_PID, helper.Pid, new(unix.Siginfo), unix.WSTOPPED, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || helper.Signal(unix.SIGCONT) != nil {
			return
		}
		note("note: " + helperName + " was stopped, and has been continued; to pause the transfer, stop the command")
	}
}

// takeOver controls what a helper that died has left running, until that ends.
func takeOver(job Job, status unix.WaitStatus) {
	if !status.Signaled() && !hasChildren() { // it could not start the command, and has said why
		return
	}
	done := terminationSignals()
	job.Note("warning: " + helperName + " has died, and the command with it; whatever that started keeps the intent until it ends")
	for _, descriptors := range scanProcesses().sockets {
		if fd, err := descriptors[0].duplicate(); err == nil {
			if kindOf(fd) == connected {
				liftLimits(fd)
			}
			_ = unix.Close(fd)
		}
	}
	if err := job.prepare(); err != nil {
		job.Note("warning: its connections are ordinary ones now: " + err.Error())
		return
	}
	watcher := newWatcher(job, nil)
	go watcher.watch()
	awaitOrphans(done)
	watcher.stop()
}

// liftLimits undoes what the socket datapaths set. A new controller would take
// those limits for the program's own, and stay below them.
func liftLimits(fd int) {
	const unlimited, largestWindow = -1, 1 << 30
	for _, option := range [][3]int{
		{unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, unlimited},
		{unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0},
		{unix.SOL_SOCKET, unix.SO_RCVLOWAT, 1},
		{unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, largestWindow},
	} {
		_ = unix.SetsockoptInt(fd, option[0], option[1], option[2]) // an older kernel lacks some, and had none set
	}
}
