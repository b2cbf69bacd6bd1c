package proxy

import (
	"errors"

	"golang.org/x/sys/unix"
)

// isReadable reports whether a read would return at once. It polls, since a peek would clear
// the socket's pending error.
func isReadable(fd uintptr) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return n != 0
		}
	}
}

func isDisconnected(fd uintptr) bool {
	_, err := unix.Getpeername(int(fd))
	return err != nil
}

func hasUnsent(fd uintptr) bool {
	n, err := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	return err == nil && n != 0
}
