package main

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/tier"
)

// decoy stands for a neat-lab that must not run.
const decoy = "#!/bin/sh\necho decoy\n"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func command(t *testing.T, dir string, line ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), line[0], line[1:]...)
	cmd.Dir = dir
	return cmd
}

// expect runs a command, and checks its exit code and a part of its output.
func expect(t *testing.T, cmd *exec.Cmd, code int, part string) {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code || !strings.Contains(string(out), part) {
		t.Errorf("%v: %v, want exit code %d and %q in:\n%s", cmd, err, code, part, out)
	}
}

func withPath(cmd *exec.Cmd, path string) *exec.Cmd {
	cmd.Env = append(cmd.Environ(), "PATH="+path)
	return cmd
}

func TestNeatRunsTheLab(t *testing.T) {
	goFolder := filepath.Dir(tier.Program(t, "go"))
	checkout, err := filepath.Abs("../..")
	check(t, err)
	bin, elsewhere := t.TempDir(), t.TempDir()
	expect(t, command(t, checkout, "go", "build", "-o", bin, "./cmd/neat", "./cmd/neat-lab"), 0, "")
	neat := filepath.Join(bin, "neat")
	// neatAlone returns a neat with no neat-lab beside it.
	neatAlone := func(t *testing.T) string {
		path := filepath.Join(t.TempDir(), "neat")
		check(t, os.Link(neat, path))
		return path
	}

	t.Run("beside neat", func(t *testing.T) {
		expect(t, command(t, elsewhere, neat, "lab", "list"), 0, "dead-ipv6")
		expect(t, command(t, elsewhere, neat, "help", "lab", "run"), 0, "--link")
		expect(t, command(t, elsewhere, neat, "__complete", "lab", "run", ""), 0, "dead-ipv6")
		expect(t, command(t, elsewhere, neat, "lab", "run", "nope"), 2, "Run 'neat lab run --help'")
	})
	t.Run("through a link to neat", func(t *testing.T) {
		link := filepath.Join(t.TempDir(), "neat")
		check(t, os.Symlink(neat, link))
		expect(t, command(t, elsewhere, link, "lab", "list"), 0, "dead-ipv6")
	})
	t.Run("in PATH", func(t *testing.T) {
		expect(t, withPath(command(t, elsewhere, neatAlone(t), "lab", "list"), bin), 0, "dead-ipv6")
	})
	t.Run("by its own name", func(t *testing.T) {
		expect(t, command(t, elsewhere, neat+"-lab", "list"), 0, "dead-ipv6")
		expect(t, command(t, elsewhere, neat+"-lab", "--version"), 0, "neat version")
	})
	t.Run("from a checkout", func(t *testing.T) {
		goCache, err := command(t, checkout, "go", "env", "GOCACHE").Output()
		check(t, err)
		t.Setenv("GOCACHE", strings.TrimSpace(string(goCache)))
		t.Setenv("XDG_CACHE_HOME", t.TempDir())
		older := t.TempDir()
		check(t, os.WriteFile(filepath.Join(older, "neat-lab"), []byte(decoy), 0o755))
		t.Setenv("PATH", older+":"+os.Getenv("PATH"))
		// The second time, go run starts neat from its cache.
		expect(t, command(t, checkout, "go", "run", "./cmd/neat", "lab", "list"), 0, "dead-ipv6")
		expect(t, command(t, checkout, "go", "run", "./cmd/neat", "lab", "run", "nope"), 1, "exit status 2")
	})
	t.Run("not from the working directory", func(t *testing.T) {
		dir := t.TempDir()
		check(t, os.MkdirAll(filepath.Join(dir, "cmd/neat-lab"), 0o755))
		for name, text := range map[string]string{
			"neat-lab":             decoy,
			"go.mod":               "module " + strings.TrimSuffix(module, "/") + "\n",
			"cmd/neat-lab/main.go": "package main\nfunc main() { println(`decoy`) }\n",
		} {
			check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755))
		}
		expect(t, withPath(command(t, dir, neatAlone(t), "lab", "list"), ".:"+goFolder), 1, "go install ./cmd/...")
	})
	t.Run("not another user's file", func(t *testing.T) {
		alone := neatAlone(t)
		check(t, os.WriteFile(alone+"-lab", []byte(decoy), 0o755))
		tier.Require(t, os.Chown(alone+"-lab", 65534, 65534))
		expect(t, withPath(command(t, elsewhere, alone, "lab", "list"), bin), 0, "dead-ipv6")
	})

	tier.Require(t, netem.Available())
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			cmd := command(t, t.TempDir(), neat, "lab", "run", "scavenger", "--case", "alone", "--datapath", "rwnd", "--parallel", "1")
			stdout, err := cmd.StdoutPipe()
			check(t, err)
			check(t, cmd.Start())
			_, err = bufio.NewReader(stdout).ReadString('\n') // the run has begun
			check(t, err)
			check(t, cmd.Process.Signal(signal))
			if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 130 {
				t.Errorf("%v, want exit code 130", err)
			}
		})
	}
	// These scenarios start neat-lab as "neat run". So short a run may miss its
	// targets, but it has figures only if its flows ran.
	for scenario, part := range map[string]string{"run": "alone", "many": "command"} {
		t.Run("scenario "+scenario, func(t *testing.T) {
			dir := t.TempDir()
			out, _ := command(t, dir, neat, "lab", "run", scenario, "--case", part, "--datapath", "rwnd", "--duration", "2s", "--out", ".").CombinedOutput()
			var result struct {
				Figures  []json.RawMessage
				Failures []string
			}
			text, err := os.ReadFile(filepath.Join(dir, scenario+".json"))
			if err != nil || json.Unmarshal(text, &result) != nil || len(result.Figures) == 0 || len(result.Failures) > 0 {
				t.Errorf("want figures and no failure (%v):\n%s", err, out)
			}
		})
	}
}
