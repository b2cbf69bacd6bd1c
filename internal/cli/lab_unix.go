//go:build unix

package cli

import (
	"os"
	"syscall"
)

// execute replaces this process with a program, which thus gets its signals.
func execute(program string, args []string) (code int, err error) {
	return 0, syscall.Exec(program, append([]string{program}, args...), os.Environ())
}

// hasTrustedOwner reports whether a file belongs to root, to this user or to the
// owner of self. In a folder such as /tmp, anyone could put a file beside neat.
func hasTrustedOwner(file, self string) bool {
	var theirs, ours syscall.Stat_t
	if syscall.Lstat(file, &theirs) != nil || syscall.Stat(self, &ours) != nil {
		return false
	}
	return theirs.Uid == 0 || theirs.Uid == ours.Uid || int(theirs.Uid) == os.Geteuid()
}
