package api

import (
	"errors"

	"golang.org/x/sys/unix"
)

// isReadable polls, since a peek would take an error away from the next Read.
func isReadable(fd uintptr) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return n > 0 || err != nil
		}
	}
}

func isDisconnected(fd uintptr) bool {
	// MPTCP answers getpeername for its first subflow, which may have gone alone.
	fds := []unix.PollFd{{Fd: int32(fd)}}
	for {
		if _, err := unix.Poll(fds, 0); !errors.Is(err, unix.EINTR) {
			return fds[0].Revents&unix.POLLHUP != 0
		}
	}
}
