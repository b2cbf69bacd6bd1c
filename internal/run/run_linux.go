package run

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// channelVariable gives the helper the descriptor of its socket to the wrapper.
const channelVariable = "NEAT_RUN_LINE"

// A commandState is what the helper sends to the wrapper. The other way, each byte is a signal's number.
type commandState struct {
	Status unix.WaitStatus
	// Group is the process group of a command that has stopped.
	Group int32
	// Stays means that the command has left processes running, so the helper stays too.
	Stays bool
	// Denied means that policy has ended one of its connections.
	Denied bool
}

func run(job Job) error {
	channel, err := strconv.Atoi(os.Getenv(channelVariable))
	if err != nil {
		if err := check(); err != nil {
			return err
		}
		return runWrapper(job)
	}
	unix.CloseOnExec(channel)
	_ = os.Unsetenv(channelVariable) // it cannot fail on Linux
	return runHelper(job, os.NewFile(uintptr(channel), "the socket to neat run"))
}

func check() error {
	fd, err := processFD{pid: os.Getpid(), fd: -1}.duplicate()
	switch {
	case err == nil:
		_ = unix.Close(fd)
	case errors.Is(err, unix.EBADF): // it got as far as looking for the descriptor
	case errors.Is(err, unix.ENOSYS):
		return errors.New("neat run needs Linux 5.6 or later, for pidfd_getfd; or use the daemon's proxy")
	default:
		return fmt.Errorf("neat run needs pidfd_getfd, which is forbidden here (%w); in a container, add the capability SYS_PTRACE", err)
	}
	if _, err := os.Stat(childrenFile(os.Getpid(), strconv.Itoa(os.Getpid()))); err != nil {
		return fmt.Errorf("neat run needs /proc, and a kernel with CONFIG_PROC_CHILDREN: %w", err)
	}
	return nil
}
