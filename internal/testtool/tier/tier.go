// Package tier divides the tests into two tiers.
//
// The quick tier is plain "go test ./...". It runs as any user and needs no other
// program. The system tier adds the tests that need a lab, a browser, a guest
// kernel, another program or much time. .ci/system runs it, by setting [Variable].
package tier

import (
	"os"
	"os/exec"
	"testing"
)

// Variable is the environment variable that turns the system tier on, when set to 1.
const Variable = "NEAT_SYSTEM_TESTS"

// IsSystem reports whether the system tier is on. A long test can use it to take
// a smaller sample in the quick tier.
func IsSystem() bool { return os.Getenv(Variable) == "1" }

// System skips the test unless the system tier is on. It never skips a
// benchmark, since benchmarks run only on request.
func System(t testing.TB) {
	t.Helper()
	if _, benchmark := t.(*testing.B); !benchmark && !IsSystem() {
		t.Skipf("a system test: run .ci/system, or set %s=1", Variable)
	}
}

// Require does nothing if err is nil. Otherwise err says what this machine
// lacks, such as a kernel feature or a privilege. The test is then skipped in
// the quick tier, and fails in the system tier.
func Require(t testing.TB, err error) {
	t.Helper()
	switch {
	case err == nil:
	case IsSystem():
		t.Fatalf("%v (%s=1 forbids skipping)", err, Variable)
	default:
		t.Skip(err)
	}
}

// Program puts the test in the system tier, and returns the path of a program
// that the test needs.
func Program(t testing.TB, name string) string {
	t.Helper()
	System(t)
	path, err := exec.LookPath(name)
	Require(t, err)
	return path
}
