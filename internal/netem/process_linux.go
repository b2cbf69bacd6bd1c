package netem

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func isolate(cmd *exec.Cmd) error {
	attr := &syscall.SysProcAttr{
		// When the first process of a PID namespace dies, so do all the others.
		Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID,
		Pdeathsig:  unix.SIGKILL,
		// Where the scheduler groups by session, the lab need not share its
		// CPU time with the compilers of the same "go test".
		Setsid: true,
	}
	// Root stays out of a user namespace, in which it could not load eBPF.
	if !privileged() {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	cmd.SysProcAttr = attr

	// Pdeathsig watches the thread that started the child, so that thread waits.
	return onSpareThread(func() error {
		askForPromptWakeups()
		if err := cmd.Start(); err != nil {
			return fmt.Errorf("start a process in new namespaces: %w", err)
		}
		return cmd.Wait()
	})
}

func privileged() bool {
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	have, err := capabilities()
	return err == nil && os.Geteuid() == 0 && have&needed == needed
}

// askForPromptWakeups helps the children of this thread keep time on a busy
// machine. Since Linux 6.12 anyone may ask for short time slices, which get
// ahead of long ones; a higher priority takes privilege. A refusal shows only
// in [Stats.Late].
func askForPromptWakeups() {
	const shortestSlice, highPriority = 100 * time.Microsecond, -15
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(shortestSlice)
		_ = unix.SchedSetAttr(0, attr, 0)
	}
	_ = unix.Setpriority(unix.PRIO_PROCESS, 0, highPriority)
}

// Privileged reports whether this process has any capability.
func Privileged() bool {
	have, err := capabilities()
	return err != nil || have != 0
}

func remedy() string { return remedyFor(os.DirFS("/proc")) }

// remedyFor names the likeliest obstacle that the files of /proc show.
func remedyFor(proc fs.FS) string {
	read := func(name string) string {
		text, _ := fs.ReadFile(proc, name) // A kernel without the file lacks that obstacle.
		return strings.TrimSpace(string(text))
	}
	switch {
	case strings.Contains(read("self/status"), "Seccomp:\t2"):
		return "a seccomp filter is active, as in a container: start Docker or Podman with --privileged"
	case read("sys/kernel/apparmor_restrict_unprivileged_userns") == "1":
		return "AppArmor restricts user namespaces: run as root, or " +
			"`sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
	case read("sys/kernel/unprivileged_userns_clone") == "0":
		return "user namespaces are off: run as root, or `sudo sysctl kernel.unprivileged_userns_clone=1`"
	case read("sys/user/max_user_namespaces") == "0":
		return "user namespaces are off: run as root, or `sudo sysctl user.max_user_namespaces=10000`"
	}
	return "it needs root or user namespaces, and a kernel with IPv6, packet sockets and veth (`sudo modprobe veth`)"
}
