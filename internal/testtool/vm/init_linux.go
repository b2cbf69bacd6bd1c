package vm

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/testtool/tier"
)

// Main runs the tests, unless this process is the first of a guest. That process
// sets the guest up, runs the tests in a child, and ends the guest.
func Main(m *testing.M) {
	// The first process of a lab in a guest also has PID 1, but has arguments.
	if Kernel() == "" || os.Getpid() != 1 || len(os.Args) > 1 || os.Args[0] != initPath {
		m.Run()
		return
	}
	if err := errors.Join(prepare(), runTests()); err != nil {
		fmt.Println("init:", err)
	}
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART) // QEMU exits instead
}

func prepare() error {
	for dir, kind := range map[string]string{"/dev": "devtmpfs", "/proc": "proc", "/sys": "sysfs"} {
		if err := unix.Mount(kind, dir, kind, 0, ""); err != nil {
			return fmt.Errorf("mount %s: %w", dir, err)
		}
	}
	modules, _ := filepath.Glob(modulesPath + "/*") // sorted; the pattern is valid
	for _, path := range modules {
		image, err := os.ReadFile(path)
		if err == nil {
			err = unix.InitModule(image, "")
		}
		if err != nil {
			return fmt.Errorf("load %s: %w", path, err)
		}
	}
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
}

func runTests() error {
	flags, err := os.ReadFile(flagsPath)
	if err != nil {
		return err
	}
	port, err := os.OpenFile("/dev/ttyS1", os.O_WRONLY|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer port.Close()
	cmd := exec.Command(initPath, strings.Split(string(flags), "\n")...)
	cmd.Env = append(os.Environ(), tier.Variable+"=1")
	cmd.Stdout, cmd.Stderr = port, port
	if err = cmd.Run(); err == nil {
		_, err = fmt.Fprintln(port, successLine)
	}
	return errors.Join(err, unix.IoctlSetInt(int(port.Fd()), unix.TCSBRK, 1)) // waits until all is sent
}
