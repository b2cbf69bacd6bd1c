package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/run"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// A stage is a puppet under neat run.
type stage struct {
	t               *testing.T
	cmd             *exec.Cmd
	orders          io.WriteCloser
	answers, errors *bufio.Reader
	pid             int // the puppet's
}

// runCommand is neat run with flags, and a command that is to follow.
func runCommand(t *testing.T, flags string, command ...string) *exec.Cmd {
	t.Helper()
	tier.Require(t, run.Check())
	cmd := exec.CommandContext(t.Context(), self(t), slices.Concat([]string{"run"}, strings.Fields(flags), []string{"--"}, command)...)
	cmd.Env = append(os.Environ(), asCommand+"=1", "NEAT_SOCKET=none", "XDG_CONFIG_HOME="+t.TempDir(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// scavenge runs the puppet on the socket datapaths, and on a policy of its own.
func scavenge(t *testing.T) *exec.Cmd {
	t.Helper()
	return runCommand(t, "--profile scavenger --datapath socket --policy-dir "+t.TempDir(), self(t), puppetArgument)
}

func self(t testing.TB) string {
	t.Helper()
	path, err := os.Executable()
	check(t, err)
	return path
}

// newStage runs the puppet with start, or else with Start.
func newStage(t *testing.T, cmd *exec.Cmd, start func(*exec.Cmd) error) *stage {
	t.Helper()
	s := &stage{t: t, cmd: cmd}
	// Pipes of our own, since a puppet may outlive the command.
	pipe := func() (reader, writer *os.File) {
		reader, writer, err := os.Pipe()
		check(t, err)
		t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
		return reader, writer
	}
	stdin, orders := pipe()
	answers, stdout := pipe()
	errs, stderr := pipe()
	check(t, answers.SetReadDeadline(time.Now().Add(patience)))
	check(t, errs.SetReadDeadline(time.Now().Add(patience)))
	s.orders, s.answers, s.errors = orders, bufio.NewReader(answers), bufio.NewReader(errs)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, stderr
	if start == nil {
		start = (*exec.Cmd).Start
	}
	check(t, start(cmd))
	_, _, _ = stdin.Close(), stdout.Close(), stderr.Close()
	t.Cleanup(func() { _, _ = orders.Close(), cmd.Wait() })
	s.pid, _ = strconv.Atoi(s.answer())
	return s
}

func (s *stage) tell(order string) {
	s.t.Helper()
	_, err := fmt.Fprintln(s.orders, order)
	check(s.t, err)
}

func (s *stage) answer() string {
	s.t.Helper()
	line, err := s.answers.ReadString('\n')
	check(s.t, err)
	return strings.TrimSpace(line)
}

func (s *stage) expect(want string) {
	s.t.Helper()
	if got := s.answer(); got != want {
		s.t.Fatalf("the puppet said %q, want %q", got, want)
	}
}

func (s *stage) do(orders ...string) {
	s.t.Helper()
	for _, order := range orders {
		s.tell(order)
		if got := s.answer(); got != "done" {
			s.t.Fatalf("%s: %s", order, got)
		}
	}
}

// connect has the puppet dial us, and returns our end.
func (s *stage) connect(verb string) net.Conn {
	s.t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(s.t, err)
	defer listener.Close()
	s.do(verb + " " + listener.Addr().String())
	conn, err := listener.Accept()
	check(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	check(s.t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

func (s *stage) expectWarning(parts ...string) {
	s.t.Helper()
	line, err := s.errors.ReadString('\n')
	check(s.t, err)
	for _, part := range parts {
		if !strings.Contains(line, part) {
			s.t.Errorf("the warning %q lacks %q", line, part)
		}
	}
}

// end returns the rest of stderr.
func (s *stage) end() string {
	s.t.Helper()
	check(s.t, s.orders.Close())
	text, err := io.ReadAll(s.errors)
	check(s.t, err)
	return string(text)
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for limit := time.Now().Add(patience); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// statOf returns a process's state and its parent, or "" if it has gone.
func statOf(pid int) (state string, parent int) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	_, _ = fmt.Sscan(string(text[strings.LastIndexByte(string(text), ')')+1:]), &state, &parent)
	return state, parent
}

func hasEnded(pid int) bool {
	state, _ := statOf(pid)
	return state == "" || state == "Z"
}
