package run

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// defaultPath is searched if PATH is not set, as by the C library.
const defaultPath = "/bin:/usr/bin"

var errNoInterpreter = errors.New("its interpreter is missing; check its first line, also for a Windows line ending")

// start finds and starts a command as execvp does.
func start(command []string) (*os.Process, error) {
	// The command dies with the helper, since its connections would keep their last limits for ever.
	attributes := &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}, Sys: &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}}
	failure := &StartError{Name: command[0], Err: unix.ENOENT, Missing: true}
	for _, path := range filesNamed(command[0]) {
		program, args := withOwnPID(path, command)
		process, err := os.StartProcess(program, args, attributes)
		if errors.Is(err, unix.ENOEXEC) {
			process, err = os.StartProcess("/bin/sh", slices.Concat([]string{"sh", path}, command[1:]), attributes)
		}
		if err == nil {
			return process, nil
		}
		if errors.Is(err, unix.ENOENT) {
			err = errNoInterpreter
		} else if errno, ok := errors.AsType[unix.Errno](err); ok {
			err = errno
		}
		failure.Err, failure.Missing = err, false
	}
	return nil, failure
}

// withOwnPID sets the variables in which systemd names the process that owns its sockets or
// its watchdog. They need the command's process ID, which only a shell that then execs it can know.
func withOwnPID(path string, command []string) (program string, args []string) {
	var script string
	for _, name := range []string{"LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID"} {
		if os.Getenv(name) == strconv.Itoa(os.Getppid()) {
			script += name + "=$$; "
		}
	}
	if script == "" || unix.Access(path, unix.X_OK) != nil {
		return path, command
	}
	return "/bin/sh", slices.Concat([]string{"sh", "-c", script + `unset LISTEN_PIDFDID; exec "$@"`, "sh", path}, command[1:])
}

// filesNamed returns the paths that a command's name may stand for, whether they can be run or not.
func filesNamed(name string) (paths []string) {
	if strings.Contains(name, "/") {
		if _, err := os.Stat(name); errors.Is(err, unix.ENOENT) {
			return nil
		}
		return []string{name}
	}
	folders, set := os.LookupEnv("PATH")
	if !set {
		folders = defaultPath
	}
	for folder := range strings.SplitSeq(folders, ":") {
		path := cmp.Or(folder, ".") + "/" + name
		if info, err := os.Stat(path); err == nil && !info.IsDir() {
			paths = append(paths, path)
		}
	}
	return paths
}
