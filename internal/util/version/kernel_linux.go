package version

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// KernelBefore reports whether the running Linux is older than a release. It also returns true
// if the release cannot be read.
func KernelBefore(major, minor int) bool {
	var name unix.Utsname
	var a, b int
	if unix.Uname(&name) == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &a, &b)
	}
	return a < major || a == major && b < minor
}
