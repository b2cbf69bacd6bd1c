package run

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// signalledExit plus a signal's number is how a shell reports death by it.
const signalledExit = 128

// countedSignals are those that must not be delivered twice, since a second ^C or ^Z has a meaning of its own.
func countedSignals() []os.Signal {
	const firstRealTime, lastRealTime = 35, 64 // those below are the C library's
	signals := []os.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGTSTP}
	for number := unix.Signal(firstRealTime); number <= lastRealTime; number++ {
		signals = append(signals, number)
	}
	return signals
}

func forwardedSignals() []os.Signal { return append(countedSignals(), unix.SIGWINCH, unix.SIGCONT) }

// A groupProbe finds out whether a signal went to the whole process group, so that the
// command has it already, or only to this process. Neither Go nor the kernel says which.
// So a shell waits in the group, and dies if the group gets the signal. If there is no
// shell, the command gets such signals twice.
type groupProbe struct {
	input io.Closer
	ended chan unix.Signal // zero if the shell was stopped by us
	early unix.Signal      // a signal that ended the last shell before this process got it
}

// groupSignalDelay gives timeout(1) and systemd, which signal this process first, time to signal the rest.
const groupSignalDelay = 25 * time.Millisecond

// probeScript exits on the signals that would stop it, or have it dump core.
func probeScript() string {
	var script strings.Builder
	for _, number := range []unix.Signal{unix.SIGQUIT, unix.SIGABRT, unix.SIGTSTP} {
		fmt.Fprintf(&script, "trap 'exit %d' %d; ", signalledExit+int(number), number)
	}
	return script.String() + "trap '' TTIN TTOU; read -r _"
}

func newGroupProbe() groupProbe {
	ended := make(chan unix.Signal, 1)
	shell := exec.Command("/bin/sh", "-c", probeScript())
	shell.Env, shell.Dir = []string{}, "/"
	input, err := shell.StdinPipe()
	if err != nil || shell.Start() != nil {
		return groupProbe{}
	}
	go func() {
		_ = shell.Wait() // the status says more
		if status := shell.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
			ended <- status.Signal()
		} else {
			ended <- unix.Signal(max(status.ExitStatus()-signalledExit, 0))
		}
	}()
	return groupProbe{input: input, ended: ended}
}

// groupReceived reports whether the group got the signal that we have just had.
func (p *groupProbe) groupReceived(number unix.Signal) bool {
	if !slices.Contains(countedSignals(), os.Signal(number)) {
		return false
	}
	time.Sleep(groupSignalDelay)
	old := *p
	*p = newGroupProbe()
	cause := old.stop()
	if cause != number {
		p.early = cause
	}
	return cause == number || old.early == number
}

// stop ends the shell, and returns the signal that had ended it before.
func (p *groupProbe) stop() unix.Signal {
	if p.input == nil {
		return 0
	}
	_ = p.input.Close() // it is closed already if the shell has ended
	select {
	case number := <-p.ended:
		return number
	case <-time.After(5 * time.Second): // someone has stopped it
		return 0
	}
}

// endAs ends this process with the same status. A shell leaves a loop only if its
// child has died of SIGINT, and not if it has exited with 130.
func endAs(status unix.WaitStatus) {
	if !status.Signaled() {
		os.Exit(status.ExitStatus())
	}
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // our core must not replace the command's
	raise(status.Signal())
	os.Exit(signalledExit + int(status.Signal())) // the first process of a container is immune
}

// raise takes a signal's default action, which os/signal cannot bring back.
func raise(number unix.Signal) {
	const setSize = 8
	var byDefault, before [8]uint64 // room for any architecture's struct sigaction; zeros are SIG_DFL
	set := func(action, old *[8]uint64) {
		_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(number), uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(old)), setSize, 0, 0)
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	set(&byDefault, &before)
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), number) // to this thread, so that it acts before the call returns
	set(&before, nil)
}
