//go:build !linux

package overudp

import "syscall"

// forbidFragments turns IP fragmentation off or on. It reports whether that worked, for the
// socket's own family at least.
func forbidFragments(raw syscall.RawConn, forbid bool) (ok bool) {
	value := 0
	if forbid {
		value = 1
	}
	_ = raw.Control(func(fd uintptr) { ok = setDontFragment(fd, value) })
	return ok
}

func reportUnreachable(syscall.RawConn, bool)        {}
func grantedBuffer(_ syscall.RawConn, asked int) int { return asked }
