package meter

import "golang.org/x/sys/unix"

func setCongestion(fd uintptr, cc Congestion) error {
	return unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, string(cc))
}

func setBlocking(fd uintptr) error { return unix.SetNonblock(int(fd), false) }
