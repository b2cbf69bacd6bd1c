package cli

import (
	"context"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/api"
)

func TestAWatchRedrawsATerminalAtItsSize(t *testing.T) {
	withDaemon(t)
	t.Setenv("TERM", "xterm")
	address := peer(t, func(conn *net.TCPConn) { _, _ = io.Copy(io.Discard, conn) })
	flow, err := api.Dial(t.Context(), address)
	check(t, err)
	defer flow.Close()

	display, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	defer display.Close()
	check(t, unix.IoctlSetPointerInt(int(display.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(display.Fd()), unix.TIOCGPTN)
	check(t, err)
	terminal, err := os.OpenFile("/dev/pts/"+strconv.Itoa(number), os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	p := &process{t: t, done: make(chan struct{})}
	code := make(chan int, 1)
	go func() {
		defer terminal.Close()
		code <- Run(ctx, labPlaceholder(), []string{"flows", "--watch", "--interval=100ms"}, Streams{nil, terminal, &p.err})
	}()
	go func() {
		defer close(p.done)
		_, _ = io.Copy(&p.out, display) // it fails when the terminal is closed
		p.code = <-code
	}()
	for _, size := range []struct {
		columns uint16
		shows   string
	}{{150, "PROFILE"}, {30, "No room"}} {
		check(t, unix.IoctlSetWinsize(int(display.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: 10, Col: size.columns}))
		p.await(func() bool {
			frames := strings.Split(p.out.String(), "\x1b[H")
			if len(frames) < 3 {
				return false
			}
			frame := strings.NewReplacer("\x1b[K", "", "\x1b[J", "", "\r", "").Replace(frames[len(frames)-2])
			for line := range strings.Lines(frame) {
				if len(line) > int(size.columns) {
					return false
				}
			}
			return strings.Contains(frame, size.shows) && strings.Contains(frame, "127.0.0.1")
		})
	}
	cancel()
	p.exits(exitOK)
}
