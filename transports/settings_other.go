//go:build !linux

package transports

import (
	"errors"
	"fmt"
	"syscall"
)

var errNeedsLinux = fmt.Errorf("it needs Linux: %w", errors.ErrUnsupported)

func bindToInterface(uintptr, string) error { return errNeedsLinux }
func setDSCP(uintptr, DSCP) error           { return errNeedsLinux }
func currentDSCP(uintptr) DSCP              { return 0 }

func (Settings) setQueuePriority(uintptr) {}

// setOption supports only TCP_NODELAY, which the low-latency profile sets. Other options would
// be accepted without effect, as IP_TOS is by Windows, or were given by Linux's numbers.
func setOption(fd uintptr, option SocketOption) error {
	if option.Level != syscall.IPPROTO_TCP || option.Name != syscall.TCP_NODELAY || option.Text != "" {
		return errNeedsLinux
	}
	return setInt(syscall.SetsockoptInt, fd, option)
}

// setInt hides that a socket is a handle on Windows, and an int elsewhere.
func setInt[Socket ~int | ~uintptr](set func(Socket, int, int, int) error, fd uintptr, option SocketOption) error {
	return set(Socket(fd), option.Level, option.Name, option.Int)
}
