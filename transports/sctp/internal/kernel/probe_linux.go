package kernel

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// probeResult caches the result of probe, because each refused socket makes the kernel run
// modprobe.
var probeResult atomic.Pointer[error]

func probe() error {
	if known := probeResult.Load(); known != nil {
		return *known
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	switch {
	case err == nil:
		_ = unix.Close(fd)
	case errors.Is(err, unix.EPROTONOSUPPORT), errors.Is(err, unix.ESOCKTNOSUPPORT), errors.Is(err, unix.EAFNOSUPPORT):
		err = unsupportedError("this kernel has no SCTP; run `sudo modprobe sctp` and start again, or use SCTP over UDP")
	case errors.Is(err, os.ErrPermission):
		err = unsupportedError("a security policy forbids SCTP sockets; allow them, or use SCTP over UDP")
	default: // a temporary error, such as a lack of descriptors
		return fmt.Errorf("open an SCTP socket: %w", err)
	}
	probeResult.Store(&err)
	return err
}

type unsupportedError string

func (e unsupportedError) Error() string { return string(e) }

func (unsupportedError) Is(target error) bool { return target == errors.ErrUnsupported }
