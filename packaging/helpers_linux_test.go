package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// scriptTimeout covers a build with a cold cache.
const scriptTimeout = 9 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// systemTest does what tier.System does in the main module, which this one cannot import.
func systemTest(t *testing.T) {
	t.Helper()
	if os.Getenv("NEAT_SYSTEM_TESTS") != "1" {
		t.Skip("a system test: run .ci/system, or set NEAT_SYSTEM_TESTS=1")
	}
}

// need marks a system test, and fails it if a program is missing.
func need(t *testing.T, programs ...string) {
	t.Helper()
	systemTest(t)
	for _, program := range programs {
		_, err := exec.LookPath(program)
		check(t, err)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// A shell runs scripts in a folder.
type shell struct {
	t           *testing.T
	folder      string
	environment []string
	// wrapper is a command that runs the rest of its arguments.
	wrapper []string
}

// newShell has a folder of its own, and none of the user's settings for git.
func newShell(t *testing.T, environment ...string) shell {
	return shell{t: t, folder: t.TempDir(), environment: append([]string{
		"LC_ALL=C.UTF-8", "GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1",
		"GIT_AUTHOR_NAME=test", "GIT_AUTHOR_EMAIL=test@example.com", "GIT_AUTHOR_DATE=2030-01-02T03:04:05+02:00",
		"GIT_COMMITTER_NAME=test", "GIT_COMMITTER_EMAIL=test@example.com", "GIT_COMMITTER_DATE=2030-01-02T03:04:05+02:00",
	}, environment...)}
}

// run returns what a script printed, which must succeed.
func (s shell) run(script string, args ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), scriptTimeout)
	defer cancel()
	line := append(append([]string{}, s.wrapper...), append([]string{"bash", "-euo", "pipefail", "-c", script, "bash"}, args...)...)
	command := exec.CommandContext(ctx, line[0], line[1:]...)
	command.Dir, command.Env, command.WaitDelay = s.folder, append(os.Environ(), s.environment...), time.Minute
	out, err := command.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s\n%v:\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

var realHelp = sync.OnceValues(checkout{root: ".."}.readHelp)

// mockRelease returns a release with the real help, and with scripts as its programs.
func mockRelease(t *testing.T, version string) release {
	t.Helper()
	need(t, "git", "bash")
	s := newShell(t)
	s.run(`mkdir -p docs examples/policy && touch README.md LICENSE docs/commands.md examples/policy/metered.rego
		git init -q && git add . && touch docs/untracked.md`)
	help, err := realHelp()
	check(t, err)
	r := release{help: help, checkout: checkout{s.folder, version, time.Unix(1e9, 0).UTC()}, arch: "all", maintainer: defaultMaintainer}
	for _, name := range programNames {
		r.programs = append(r.programs, file{name, executable, []byte("#!/bin/sh\necho " + version + "\n")})
	}
	return r
}

func saved(t *testing.T, name string, write func(io.Writer) error) string {
	t.Helper()
	var content bytes.Buffer
	check(t, write(&content))
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, content.Bytes(), 0o644))
	return path
}
