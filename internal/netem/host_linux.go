package netem

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// onSpareThread calls f on a thread that ends afterwards, so that whatever f
// does to the thread reaches no other goroutine.
func onSpareThread(f func() error) error {
	result := make(chan error)
	go func() {
		err := errors.New("lab: the function ended its goroutine")
		defer func() { result <- err }()
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			err = f()
			return
		}
		// The main thread cannot end, and /proc/self describes it. Keeping
		// it occupied sends the next attempt to another thread.
		defer runtime.UnlockOSThread()
		err = onSpareThread(f)
	}()
	return <-result
}

// openHost returns the host of the calling thread.
func openHost() (*Host, error) {
	f, err := os.Open("/proc/thread-self/ns/net")
	return &Host{namespace: f}, err
}

func newHost() (h *Host, err error) {
	err = onSpareThread(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		h, err = openHost()
		return err
	})
	return h, err
}

func (h *Host) fd() int { return int(h.namespace.Fd()) }

func (h *Host) do(f func() error) error {
	return onSpareThread(func() error {
		if err := unix.Setns(h.fd(), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("lab: enter a host: %w", err)
		}
		return f()
	})
}

// capabilities returns the effective set of the calling thread.
func capabilities() (uint64, error) {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return uint64(sets[1].Effective)<<32 | uint64(sets[0].Effective), err
}

// dropPrivileges empties the capability sets of the calling thread.
func dropPrivileges() error {
	// Without this, user 0 would get everything back on exec.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	var none [2]unix.CapUserData
	return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
}
