package hosting

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/seeded"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/paths"
)

func TestMain(m *testing.M) {
	switch netem.Role() {
	case "daemon":
		runDaemon(os.Args[1], os.Args[2])
	case "client":
		runClient()
	default:
		_ = os.Setenv(paths.SocketVariable, paths.NoSocket)
		seeded.Properties()
		m.Run()
	}
}

func runDaemon(socket, dir string) {
	d, err := newDaemon(dir)
	if err == nil {
		_, err = d.serve(socket)
	}
	fmt.Println(err)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// runClient dials each address that it reads, prints the attempts or the error,
// and leaves the flow open. After a line that ends in "!" it exits at once.
func runClient() {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		address, last := strings.CutSuffix(lines.Text(), "!")
		if flow, err := api.Dial(context.Background(), address); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(flow.Report().Attempts)
		}
		if last {
			return
		}
	}
}

// A process is this test program in another role.
type process struct {
	t   testing.TB
	cmd *exec.Cmd
	in  io.Writer
	out *bufio.Scanner
}

func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	in, err := cmd.StdinPipe()
	check(t, err)
	out, err := cmd.StdoutPipe()
	check(t, err)
	cmd.Stderr = os.Stderr
	check(t, cmd.Start())
	p := &process{t, cmd, in, bufio.NewScanner(out)}
	t.Cleanup(p.kill)
	return p
}

func startDaemon(t testing.TB, socket, dir string) *process {
	t.Helper()
	p := start(t, netem.Self(t.Context(), "daemon", socket, dir))
	if line := p.line(); line != "<nil>" {
		t.Fatal(line)
	}
	return p
}

func startClient(t testing.TB) *process { return start(t, netem.Self(t.Context(), "client")) }

func (p *process) line() string {
	p.t.Helper()
	if !p.out.Scan() {
		p.t.Fatal("the process ended")
	}
	return p.out.Text()
}

func (p *process) dial(address string) string {
	p.t.Helper()
	_, err := fmt.Fprintln(p.in, address)
	check(p.t, err)
	return p.line()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// stop returns once the process has stopped.
func (p *process) stop() {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(syscall.SIGSTOP))
	wait.Until(p.t, "the process stopped", func() bool {
		return unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED, nil) == nil
	})
}

func (p *process) resume() { check(p.t, p.cmd.Process.Signal(syscall.SIGCONT)) }
