package errno

import (
	"syscall"

	"golang.org/x/sys/windows"
)

var nativeCodes = map[syscall.Errno]syscall.Errno{
	syscall.EADDRINUSE: windows.WSAEADDRINUSE,
	syscall.EMFILE:     windows.WSAEMFILE,
	syscall.EMSGSIZE:   windows.WSAEMSGSIZE,
	syscall.ENOBUFS:    windows.WSAENOBUFS,
}
