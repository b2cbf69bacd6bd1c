package proxy

import "golang.org/x/sys/unix"

func isDisconnected(fd uintptr) bool {
	_, err := unix.Getpeername(int(fd))
	return err != nil
}

func hasUnsent(fd uintptr) bool {
	n, err := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	return err == nil && n != 0
}
