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

// countedSignals are those for which twice may mean more than once, as a second ^C or ^Z does.
func countedSignals() []os.Signal {
	const firstRealTime, lastRealTime = 35, 64 // those below are the C library's
	signals := []os.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGTSTP}
	for number := unix.Signal(firstRealTime); number <= lastRealTime; number++ {
		signals = append(signals, number)
	}
	return signals
}

func passedOn() []os.Signal { return append(countedSignals(), unix.SIGWINCH, unix.SIGCONT) }

// A witness tells a signal to the whole process group, which the command has had
// already, from one to us alone. Go does not say who sent a signal, and the kernel
// does not say to whom. So a shell waits in the group, and dies of the first kind.
// Without a shell it sees nothing, and the command gets such signals twice.
type witness struct {
	input io.Closer
	ended chan unix.Signal // zero if it was dismissed
	early unix.Signal      // the last shell died of it, before we had it ourselves
}

// spreadTime lets timeout and systemd, which signal us first, get round to the rest.
const spreadTime = 25 * time.Millisecond

// witnessScript exits on the signals that would stop it, or have it dump core.
func witnessScript() string {
	var script strings.Builder
	for _, number := range []unix.Signal{unix.SIGQUIT, unix.SIGABRT, unix.SIGTSTP} {
		fmt.Fprintf(&script, "trap 'exit %d' %d; ", signalledExit+int(number), number)
	}
	return script.String() + "trap '' TTIN TTOU; read -r _"
}

func newWitness() witness {
	ended := make(chan unix.Signal, 1)
	shell := exec.Command("/bin/sh", "-c", witnessScript())
	shell.Env, shell.Dir = []string{}, "/"
	input, err := shell.StdinPipe()
	if err != nil || shell.Start() != nil {
		return witness{}
	}
	go func() {
		_ = shell.Wait() // the status says more
		if status := shell.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
			ended <- status.Signal()
		} else {
			ended <- unix.Signal(max(status.ExitStatus()-signalledExit, 0))
		}
	}()
	return witness{input: input, ended: ended}
}

// saw reports whether the group got the signal that we have just had.
func (w *witness) saw(number unix.Signal) bool {
	if !slices.Contains(countedSignals(), os.Signal(number)) {
		return false
	}
	time.Sleep(spreadTime)
	old := *w
	*w = newWitness()
	cause := old.dismiss()
	if cause != number {
		w.early = cause
	}
	return cause == number || old.early == number
}

// dismiss ends the shell, and returns the signal that had ended it before.
func (w *witness) dismiss() unix.Signal {
	if w.input == nil {
		return 0
	}
	_ = w.input.Close() // it is closed already if the shell has ended
	select {
	case number := <-w.ended:
		return number
	case <-time.After(5 * time.Second): // someone has stopped it
		return 0
	}
}

// endAs ends this process in the same way. A shell leaves a loop only if its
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
