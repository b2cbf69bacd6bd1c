package netem

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// A Host is a network namespace. The hosts of a lab share their files.
type Host struct {
	namespace *os.File
}

// Do calls f on a thread inside the host. Sockets that f makes, and processes
// that it starts, belong to the host for good and can be used from anywhere.
// Goroutines that f starts run on the client, so to dial from the server, give
// an address rather than a name.
func (h *Host) Do(f func() error) error { return h.do(f) }

// StartUnprivileged starts cmd on the host with no capabilities and no way to
// gain any. Like every process in a lab, it is killed when the lab ends.
func (h *Host) StartUnprivileged(cmd *exec.Cmd) error {
	return h.do(func() error {
		if err := dropPrivileges(); err != nil {
			return fmt.Errorf("lab: drop capabilities: %w", err)
		}
		return cmd.Start()
	})
}

// SetSysctl sets a network setting of the host, such as "net.mptcp.enabled".
func (h *Host) SetSysctl(name, value string) error {
	return h.withSysctl(name, func(file string) error { return os.WriteFile(file, []byte(value), 0) })
}

// Sysctl reads a network setting of the host.
func (h *Host) Sysctl(name string) (value string, err error) {
	err = h.withSysctl(name, func(file string) error {
		text, err := os.ReadFile(file) //nolint:gosec // Confined to /proc/sys/net.
		value = strings.TrimSpace(string(text))
		return err
	})
	return value, err
}

func (h *Host) withSysctl(name string, f func(file string) error) error {
	// Any other setting would be that of the whole machine.
	if !strings.HasPrefix(name, "net.") {
		return fmt.Errorf("lab: sysctl %s: only net.* belongs to a host", name)
	}
	if err := h.do(func() error { return f("/proc/sys/" + strings.ReplaceAll(name, ".", "/")) }); err != nil {
		return fmt.Errorf("lab: sysctl %s: %w", name, err)
	}
	return nil
}
