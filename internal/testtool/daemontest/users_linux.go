package daemontest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc"

	"github.com/neat-go/neat/internal/testtool/tier"
)

// Alice and Bob are users who own nothing on the machine.
const (
	Alice = 61_001
	Bob   = 61_002
)

// NeedRoot skips or fails the test, as [tier.Require] does, unless it can act
// as other users.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		tier.Require(t, errors.New("acting as other users needs root"))
	}
	tier.Require(t, actAs(Alice, func() {}))
}

// GRPCAs is GRPC for another user.
func (i Instance) GRPCAs(uid int) *grpc.ClientConn {
	i.t.Helper()
	return i.client(func() (net.Conn, error) { return DialAs(uid, i.Socket) })
}

// DialAs connects to a Unix socket as another user.
func DialAs(uid int, socket string) (conn net.Conn, err error) {
	failure := actAs(uid, func() { conn, err = net.Dial("unix", socket) })
	return conn, errors.Join(failure, err)
}

// actAs calls f on a thread whose effective user is uid. It makes the raw system
// call, because [unix.Setresuid] would change every thread.
func actAs(uid int, f func()) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const unchanged = ^uintptr(0)
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, uintptr(uid), unchanged); errno != 0 {
		return fmt.Errorf("become user %d: %w", uid, errno)
	}
	defer func() {
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, 0, unchanged); errno != 0 {
			panic(errno)
		}
	}()
	f()
	return nil
}
