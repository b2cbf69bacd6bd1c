package netem_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// The helper processes: a parent starts a lab, whose server starts a sleeper.
func init() {
	passOutput := func(role string) *exec.Cmd {
		cmd := netem.Self(context.Background(), role)
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		return cmd
	}
	var err error
	switch netem.Role() {
	case "parent":
		err = netem.Isolate(passOutput("lab"))
	case "lab":
		var n *netem.Network
		if n, err = netem.New(netem.Topology{}); err == nil {
			err = n.Server.Do(passOutput("sleeper").Run)
		}
	case "sleeper":
		fmt.Println("ready")
		time.Sleep(time.Minute)
	case "privileges":
		fmt.Print(netem.Privileged())
	default:
		return
	}
	if err != nil {
		fmt.Println(err)
	}
	os.Exit(0)
}

func TestNothingOutlivesTheParent(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(sig.String(), func(t *testing.T) {
			if signal.Ignored(sig) {
				tier.Require(t, errors.New("the shell has SIGINT ignored, as for a background job"))
			}
			r, w, err := os.Pipe()
			must(t, err)
			t.Cleanup(func() { _ = r.Close() })
			tmp := t.TempDir()
			parent := netem.Self(t.Context(), "parent")
			parent.Stdout, parent.Env = w, append(parent.Env, "TMPDIR="+tmp)
			must(t, parent.Start())
			must(t, w.Close())
			must(t, r.SetDeadline(time.Now().Add(30*time.Second)))
			if line, err := bufio.NewReader(r).ReadString('\n'); line != "ready\n" {
				t.Fatalf("the lab said %q, %v", line, err)
			}

			must(t, parent.Process.Signal(sig))
			_ = parent.Wait()

			// Every descendant holds the pipe, and they alone hold the namespaces.
			if _, err := io.ReadAll(r); err != nil {
				t.Errorf("a process survived: %v", err)
			}
			if files, err := os.ReadDir(tmp); err != nil || len(files) > 0 {
				t.Errorf("left behind: %v, %v", files, err)
			}
			if hosts, _ := os.ReadFile("/etc/hosts"); strings.Contains(string(hosts), netem.ServerIPv6.String()) {
				t.Error("the lab's /etc/hosts is visible outside")
			}
		})
	}
}

func TestStartUnprivilegedLeavesNoCapability(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		privileged := func(start func(*exec.Cmd) error) string {
			var out bytes.Buffer
			cmd := netem.Self(t.Context(), "privileges")
			cmd.Stdout = &out
			must(t, start(cmd))
			must(t, cmd.Wait())
			return out.String()
		}
		if got := privileged(n.Client.StartUnprivileged); got != "false" {
			t.Errorf("an unprivileged child has privileges: %q", got)
		}
		if got := privileged((*exec.Cmd).Start); got != "true" {
			t.Errorf("an ordinary child has privileges: %q, want true", got)
		}
	})
}
