package meter

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/neat-go/neat/internal/netem"
)

// A Congestion names one of the kernel's congestion control algorithms. Most
// kernels keep some of them for holders of CAP_NET_ADMIN, as a lab's own
// process is.
type Congestion string

// The usual algorithms.
const (
	Cubic Congestion = "cubic"
	BBR   Congestion = "bbr"
	Reno  Congestion = "reno"
)

// Listen listens on a host for plain TCP, never MPTCP. Accepted connections use cc.
func Listen(ctx context.Context, host *netem.Host, address string, cc Congestion) (l net.Listener, err error) {
	config := net.ListenConfig{Control: cc.control}
	config.SetMultipathTCP(false)
	err = host.Do(func() (err error) {
		l, err = config.Listen(ctx, "tcp", address)
		return err
	})
	return l, err
}

// Dial connects from the client with plain TCP, never MPTCP, using cc.
func Dial(ctx context.Context, address string, cc Congestion) (net.Conn, error) {
	dialer := net.Dialer{Control: cc.control}
	dialer.SetMultipathTCP(false)
	return dialer.DialContext(ctx, "tcp", address)
}

func (cc Congestion) control(_, _ string, raw syscall.RawConn) error {
	var setErr error
	err := raw.Control(func(fd uintptr) { setErr = setCongestion(fd, cc) })
	if err = errors.Join(err, setErr); err != nil {
		return fmt.Errorf("select congestion control %q (is the module tcp_%s loaded?): %w", cc, cc, err)
	}
	return nil
}

// Block makes conn's calls wait in the kernel, not in Go's poller. Deadlines and
// Close then no longer interrupt them; CloseRead does.
func Block(conn *net.TCPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var setErr error
	err = raw.Control(func(fd uintptr) { setErr = setBlocking(fd) })
	return errors.Join(err, setErr)
}
