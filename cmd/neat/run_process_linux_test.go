package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/testtool/tier"
)

func TestRunEndsAsItsCommandDoes(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	script, text := filepath.Join(folder, "script"), filepath.Join(folder, "text")
	check(t, os.WriteFile(script, []byte(`echo "$1"`), 0o700))
	check(t, os.WriteFile(text, nil, 0o600))
	rules, denial := t.TempDir(), `{"match": {"port": {"value": 443}, "profile": {"value": "scavenger"}}, "properties": [[]]}`
	check(t, os.WriteFile(filepath.Join(rules, "https.policy"), []byte(denial), 0o600))
	for _, c := range []struct {
		flags          string
		command        []string
		status, output string
	}{
		{"", []string{"sh", "-c", "exit 7"}, "exit status 7", ""},
		{"", []string{"sh", "-c", "kill -INT $$; sleep 9"}, "signal: interrupt", ""},
		{"", []string{"sh", "-c", "ulimit -c 0; kill -SEGV $$"}, "signal: segmentation fault", ""},
		{"", []string{"sh", "-c", "env | grep NEAT_RUN"}, "exit status 1", ""},
		{"", []string{script, "--json $HOME"}, "exit status 0", "--json $HOME\n"},
		{"--profile scavenger", []string{"true"}, "exit status 0", "no TCP connection was seen"},
		{"", []string{"no-such-program"}, "exit status 127", "was not found"},
		{"", []string{text}, "exit status 126", "permission denied"},
		{"--json", []string{"true"}, "exit status 0", `{"run":{"connections":0,`},
		{"--deadline 1h --size 1GB --profile bulk", []string{"echo"}, "exit status 125", "leave out one of the two"},
		{"--policy-dir " + text, []string{"echo"}, "exit status 125", "load policy"},
		{"--profile scavenger --policy-dir " + rules, []string{"echo", "started"}, "exit status 0", "started"},
		{"--deadline 1h", []string{"echo"}, "exit status 2", "add --size"},
		{"--tls", []string{"echo"}, "exit status 2", "up to the command"},
		{"--transport udp", []string{"echo"}, "exit status 2", "only TCP"},
		{"", nil, "exit status 2", "give a command"},
	} {
		cmd := runCommand(t, c.flags, c.command...)
		output, _ := cmd.CombinedOutput()
		if status := cmd.ProcessState.String(); status != c.status || !strings.Contains(string(output), c.output) || c.output == "" && len(output) > 0 {
			t.Errorf("%s %q: %s and %q, want %s and %q", c.flags, c.command, status, output, c.status, c.output)
		}
	}
}

func TestRunFindsItsCommandAsAShellDoes(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	check(t, os.WriteFile(filepath.Join(folder, "echo"), nil, 0o600))
	check(t, os.WriteFile(filepath.Join(folder, "script"), []byte("#!/bin/sh\r\n"), 0o700))
	for _, c := range []struct {
		path, name string
		code       int
		output     string
	}{
		{"", "echo", 0, "found"},
		{folder + ":/bin", "echo", 0, "found"},
		{folder, "echo", 126, "permission denied"},
		{folder, "script", 126, "interpreter is missing"},
	} {
		cmd := runCommand(t, "", c.name, "found")
		if cmd.Env = slices.DeleteFunc(cmd.Env, func(v string) bool { return strings.HasPrefix(v, "PATH=") }); c.path != "" {
			cmd.Env = append(cmd.Env, "PATH="+c.path)
		}
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != c.code || !strings.Contains(string(output), c.output) {
			t.Errorf("%s in %q: %v and %q, want %d and %q", c.name, c.path, cmd.ProcessState, output, c.code, c.output)
		}
	}
}

func TestRunPassesEachSignalOnce(t *testing.T) {
	t.Parallel()
	cmd := scavengerCommand(t)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p := startProgram(t, cmd, nil)
	p.do("echo-signals")
	for _, number := range echoedSignals {
		for _, target := range []int{cmd.Process.Pid, -cmd.Process.Pid} {
			awaitSignalShell(t, cmd.Process.Pid)
			check(t, unix.Kill(target, number))
			p.expect(number.String())
			check(t, cmd.Process.Signal(markerSignal)) // a duplicate would be printed before the marker
			p.expect(markerSignal.String())
		}
	}
	p.do("echo-signals")
}

// awaitSignalShell waits until the shell that detects signals to neat run's process
// group is asleep in its read.
func awaitSignalShell(t *testing.T, wrapper int) {
	t.Helper()
	eventually(t, "the shell is reading", func() bool {
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", wrapper))
		for _, list := range lists {
			children, _ := os.ReadFile(list)
			for child := range strings.FieldsSeq(string(children)) {
				if stat, _ := os.ReadFile("/proc/" + child + "/stat"); strings.Contains(string(stat), "(sh) S") {
					return true
				}
			}
		}
		return false
	})
}

func TestRunKeepsIgnoredSignalsIgnored(t *testing.T) {
	t.Parallel()
	inner := runCommand(t, "", "sh", "-c", "kill -HUP $$; kill -INT $$; echo alive")
	cmd := exec.CommandContext(t.Context(), "sh", append([]string{"-c", `trap "" HUP INT; exec "$@"`, "sh"}, inner.Args...)...)
	cmd.Env = inner.Env
	if output, err := cmd.CombinedOutput(); string(output) != "alive\n" {
		t.Errorf("%q, %v", output, err)
	}
}

func TestKillingRunKillsItsCommand(t *testing.T) {
	t.Parallel()
	p := startProgram(t, scavengerCommand(t), nil)
	_, helper := statOf(p.pid)
	check(t, p.cmd.Process.Kill())
	eventually(t, "both have ended", func() bool { return hasEnded(p.pid) && hasEnded(helper) })
}

func TestRunKeepsSocketActivationTrue(t *testing.T) {
	t.Parallel()
	cmd := runCommand(t, "", "sh", "-c", `test "$LISTEN_PID" = $$ && test "$WATCHDOG_PID" = 1`)
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `LISTEN_PID=$$ WATCHDOG_PID=1 exec "$@"`, "sh"}, cmd.Args...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
}

func TestRunPassesDescriptorsAndKeepsNone(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	check(t, err)
	defer reader.Close()
	cmd := runCommand(t, "", "sh", "-c", "echo three >&3; echo one; exec 3>&- >&-; read -r _")
	cmd.Stdout, cmd.ExtraFiles = writer, []*os.File{writer}
	stdin, err := cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	check(t, writer.Close())
	check(t, reader.SetReadDeadline(time.Now().Add(timeout)))
	if text, err := io.ReadAll(reader); string(text) != "three\none\n" || err != nil {
		t.Errorf("read %q and then %v, while the command still runs", text, err)
	}
	_, _ = stdin.Close(), cmd.Wait()
}

func TestRunUnderAShellsJobControl(t *testing.T) {
	t.Parallel()
	tier.Program(t, "bash")
	keyboard, terminal := openTerminal(t)
	inner := scavengerCommand(t)
	shell := exec.CommandContext(t.Context(), "bash", "--norc", "--noediting", "-i")
	shell.Env = slices.Concat(inner.Env, []string{"PS1=", "HISTFILE="})
	shell.Stdin, shell.Stdout, shell.Stderr = terminal, terminal, terminal
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	check(t, shell.Start())
	t.Cleanup(func() { _, _ = keyboard.Close(), shell.Wait() })
	check(t, terminal.Close())

	screen := bufio.NewReader(keyboard)
	press := func(keys, want string) (line string) {
		t.Helper()
		_, err := keyboard.WriteString(keys)
		check(t, err)
		for line == "" || !strings.Contains(line, want) {
			line, err = screen.ReadString('\n')
			check(t, err)
			line = strings.TrimSpace(line)
		}
		return line
	}
	for _, stoppedBefore := range []bool{false, true} {
		pid, err := strconv.Atoi(press(strings.Join(inner.Args, " ")+"\n", ""))
		check(t, err)
		stopped := func() bool { state, _ := statOf(pid); return state == "T" }
		_, helper := statOf(pid)
		_, wrapper := statOf(helper)
		awaitSignalShell(t, wrapper)
		eventually(t, "the helper has left the terminal's session", func() bool { session, _ := unix.Getsid(helper); return session == helper })
		if stoppedBefore {
			check(t, unix.Kill(pid, unix.SIGSTOP))
			eventually(t, "the command has stopped", stopped)
		}
		if press("\x1a", "Stopped"); !stopped() {
			t.Error("the command runs on after ^Z")
		}
		press("fg\n", testProgramArgument)
		press("nonsense\n", "unknown request")
		_, err = keyboard.WriteString("\x03")
		check(t, err)
		eventually(t, "the command has ended", func() bool { return hasEnded(pid) })
		press("echo status $?\n", "status 130")
	}

	press(strings.Join(runCommand(t, "", shell.Args...).Args, " ")+"\nsuspend\n", "Stopped")
	press("fg\nexit 4\necho status $?\n", "status 4")
}

// openTerminal returns both sides of a pseudo-terminal that does not echo.
func openTerminal(t *testing.T) (keyboard, terminal *os.File) {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	tier.Require(t, err)
	check(t, keyboard.SetReadDeadline(time.Now().Add(timeout)))
	raw, err := keyboard.SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) {
		check(t, unix.IoctlSetPointerInt(int(fd), unix.TIOCSPTLCK, 0))
		number, err := unix.IoctlGetInt(int(fd), unix.TIOCGPTN)
		check(t, err)
		modes, err := unix.IoctlGetTermios(int(fd), unix.TCGETS)
		check(t, err)
		modes.Lflag &^= unix.ECHO
		check(t, unix.IoctlSetTermios(int(fd), unix.TCSETS, modes))
		terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
		check(t, err)
	}))
	return keyboard, terminal
}
