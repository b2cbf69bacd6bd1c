//go:build !windows

package errno

import "syscall"

var nativeCodes map[syscall.Errno]syscall.Errno
