package compat_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
)

// A version is one build of the programs.
type version string

const (
	released version = "released"
	current  version = "current"
)

// A pairing says which version plays each end of a protocol.
type pairing struct{ client, server version }

// eachPairing runs the test with a released client and today's server, and the reverse.
func eachPairing(t *testing.T, test func(t *testing.T, p pairing)) {
	t.Helper()
	needPrograms(t)
	t.Parallel()
	for _, p := range []pairing{{released, current}, {current, released}} {
		t.Run(fmt.Sprintf("%s client, %s server", p.client, p.server), func(t *testing.T) { test(t, p) })
	}
}

const (
	moduleRoot = "../../.."
	// programsVariable names the folder of the programs, which has a subfolder for each
	// version. A test process in a lab inherits the variable, and builds nothing.
	programsVariable = "NEAT_TEST_COMPAT_PROGRAMS"
)

func TestMain(m *testing.M) {
	inherited := os.Getenv(programsVariable) != ""
	m.Run()
	if dir := os.Getenv(programsVariable); dir != "" && !inherited {
		os.RemoveAll(dir)
	}
}

// needPrograms puts the test in the system tier, and builds both versions once.
func needPrograms(t *testing.T) {
	t.Helper()
	tier.System(t)
	check(t, buildOnce())
}

var buildOnce = sync.OnceValue(func() error {
	if os.Getenv(programsVariable) != "" {
		return nil
	}
	dir, err := os.MkdirTemp("", "neat-compat")
	if err != nil {
		return err
	}
	os.Setenv(programsVariable, dir)
	// Another user runs the programs too, and cannot enter Go's cache.
	if err := os.Chmod(dir, 0o755); err != nil {
		return err
	}
	cached, err := runInModule(".ci/compat", "build")
	if err != nil {
		return err
	}
	if err := os.CopyFS(filepath.Join(dir, string(released)), os.DirFS(cached)); err != nil {
		return err
	}
	if _, err := runInModule("go", "build", "-o", filepath.Join(dir, string(current))+"/", "./cmd/..."); err != nil {
		return err
	}
	return dependOnSources()
})

// runInModule runs a build command with the settings of .ci/compat, and returns what it printed.
func runInModule(name string, args ...string) (string, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir = moduleRoot
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false -gcflags=all=-dwarf=false")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(stdout)), nil
}

// dependOnSources lists the module's folders. "go test" notes what a test opens, and so
// will not reuse a cached pass after the programs' sources have changed.
func dependOnSources() error {
	return filepath.WalkDir(moduleRoot, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return err
	})
}

func (v version) path(program string) string {
	return filepath.Join(os.Getenv(programsVariable), string(v), program)
}
