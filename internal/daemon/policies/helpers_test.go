package policies

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/policy"
)

const broken = "{\n  \"match\": oops\n}"

var always Precondition

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerVariable); dir != "" {
		putUntilKilled(dir)
	}
	goleak.VerifyTestMain(m)
}

// marker returns a policy that sets the property "mark".
func marker(n int) string { return fmt.Sprintf(`{"properties": {"mark": {"value": %d}}}`, n) }

// cibNode returns a CIB node that sets the property "mark".
func cibNode(n int) string {
	return fmt.Sprintf(`{"root": true, "expire": -1, "properties": {"mark": {"value": %d}}}`, n)
}

// mark returns the mark that the rules in force give, or 0.
func mark(s *Store) int {
	decision, err := s.Rules().Decide(policy.Query{Requests: []policy.Properties{{}}})
	if err != nil || len(decision.Candidates) == 0 {
		return -1
	}
	property, _ := decision.Candidates[0].Properties.Get("mark")
	n, _ := property.Value.Number()
	return int(n)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func is(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got error %v, want %v", what, err, want)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(text), 0o644))
}

func read(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

// link makes or replaces a symbolic link in one step.
func link(t testing.TB, target, path string) {
	t.Helper()
	temp := filepath.Join(filepath.Dir(path), "..link")
	must(t, os.Symlink(target, temp))
	must(t, os.Rename(temp, path))
}

func put(s *Store, name, text string, condition Precondition) error {
	_, _, err := s.Put(name, []byte(text), condition)
	return err
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), text)
}

func open(t testing.TB, dir string) (*Store, *logBuffer) {
	t.Helper()
	log := new(logBuffer)
	s, err := Open(Config{Dir: dir, Log: slog.New(slog.NewTextHandler(log, nil))})
	must(t, err)
	return s, log
}

// folder returns a policy folder whose a.policy has mark 1, in a parent of its own.
func folder(t testing.TB) string {
	dir := filepath.Join(t.TempDir(), "policy")
	write(t, filepath.Join(dir, "a.policy"), marker(1))
	return dir
}

func background(t testing.TB, run func(context.Context)) {
	var group sync.WaitGroup
	group.Go(func() { run(t.Context()) })
	t.Cleanup(group.Wait)
}

// idle gives Run time to begin waiting, so that only an event can tell it of
// the next change. Too short a time makes a test weaker, but never fails it.
func idle() { time.Sleep(3 * quietDelay) }

func awaitMark(t testing.TB, s *Store, want int) {
	t.Helper()
	wait.Until(t, fmt.Sprint("mark ", want), func() bool { return mark(s) == want && s.Status().Err == nil })
	idle()
}

func awaitFault(t testing.TB, s *Store, text string) {
	t.Helper()
	wait.Until(t, "the fault "+text, func() bool { return strings.Contains(fmt.Sprint(s.Status().Err), text) })
	idle()
}
