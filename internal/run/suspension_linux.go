package run

import (
	"time"

	"golang.org/x/sys/unix"
)

// suspendTime is how long a program may tidy its screen between ^Z and stopping itself.
const suspendTime = 2 * time.Second

// A suspension stops the wrapper when the command stops, but only where a shell is waiting
// for that. After any other kind of stop, nothing might ever continue the wrapper.
type suspension struct {
	command commandState // the latest
	asked   time.Time    // when we last had SIGTSTP
}

func (s *suspension) follow() {
	by := s.command.Status.StopSignal()
	if by != unix.SIGTSTP && by != unix.SIGSTOP { // SIGTTIN and SIGTTOU stop the whole group
		return
	}
	terminal, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(terminal)
	has := func(group int) bool {
		foreground, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)
		return err == nil && int(foreground) == group
	}
	// If the command is a shell, it takes the terminal for a group of its own, and no ^Z reaches us.
	ours, theirs := unix.Getpgrp(), int(s.command.Group)
	tookTerminal := theirs != ours && has(theirs)
	if by != unix.SIGTSTP && !tookTerminal && time.Since(s.asked) >= suspendTime {
		return
	}
	raise(unix.SIGTSTP)
	if *s = (suspension{}); tookTerminal && has(ours) {
		_ = unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, theirs) // it may have been killed meanwhile
	}
}
