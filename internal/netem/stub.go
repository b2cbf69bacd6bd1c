//go:build !linux

package netem

import (
	"errors"
	"os/exec"
)

var errNotLinux = errors.New("this system has no network namespaces")

// Privileged reports whether this process has any Linux capability.
func Privileged() bool { return false }

func remedy() string                  { return "use Linux, in a virtual machine if need be" }
func isolate(*exec.Cmd) error         { return errNotLinux }
func dropPrivileges() error           { return errNotLinux }
func (*Host) do(func() error) error   { return errNotLinux }
func (*Network) build(Topology) error { return errNotLinux }
