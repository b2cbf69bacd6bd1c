package policies

import (
	"path/filepath"
	"syscall"
	"testing"
)

// With the field evaluated set, the store behaves as if the scan had succeeded, and only
// loading had run out of descriptors.
func TestAReloadThatTheSystemRefusedIsTriedAgain(t *testing.T) {
	dir := folder(t)
	write(t, filepath.Join(dir, "a.policy"), marker(1))
	s, _ := open(t, dir)
	write(t, filepath.Join(dir, "a.policy"), marker(2))
	snap := scan(dir)

	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	s.reload()
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	is(t, "the fault", s.Status().Err, syscall.EMFILE)

	s.evaluated = snap
	background(t, s.Run)
	awaitMark(t, s, 2)
}
