package main

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// puppetArgument makes this test binary a program that knows nothing of NEAT. It
// takes an order from each line of stdin, and answers with a line.
const puppetArgument = "puppet"

const patience = time.Minute

// The puppet can name these signals as they come. The fence's number is above the others.
var echoed = []unix.Signal{unix.SIGINT, unix.SIGTERM, unix.SIGQUIT, unix.SIGHUP, unix.SIGUSR1, unix.SIGTSTP, unix.SIGABRT, 39}

const fence = unix.Signal(40)

func init() {
	if len(os.Args) < 2 || os.Args[1] != puppetArgument {
		return
	}
	p := &puppet{fd: 3} // if it was given one
	fmt.Println(os.Getpid())
	for orders := bufio.NewScanner(os.Stdin); orders.Scan(); {
		verb, object, _ := strings.Cut(orders.Text(), " ")
		if err := p.do(verb, object); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println("done")
		}
	}
	os.Exit(0)
}

type puppet struct{ fd int }

func (p *puppet) do(verb, object string) (err error) {
	switch verb {
	case "dial", "dial-mptcp":
		var dialer net.Dialer
		dialer.SetMultipathTCP(verb == "dial-mptcp")
		return p.take(dialer.Dial("tcp", object))
	case "accept":
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		fmt.Println(listener.Addr())
		return p.take(listener.Accept())
	case "await-steering": // it lifts the cap, which only a running controller puts back
		_ = unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, -1)
		return p.await(func() bool { _, _ = unix.Write(p.fd, []byte{0}); return isCapped(p.fd) })
	case "await-release":
		return p.await(func() bool { return isOrdinary(p.fd) })
	case "send":
		size, _ := strconv.Atoi(object)
		_, err = unix.Write(p.fd, make([]byte, size))
	case "move": // and have something else take its number
		old := p.fd
		if p.fd, err = unix.Dup(old); err == nil {
			err = unix.Dup3(unix.Stdin, old, 0)
		}
	case "bequeath": // to a child, which takes the next orders
		heir := exec.Command("/proc/self/exe", puppetArgument)
		heir.Stdin, heir.Stdout, heir.ExtraFiles = os.Stdin, os.Stdout, []*os.File{os.NewFile(uintptr(p.fd), "socket")}
		if err = heir.Start(); err == nil {
			os.Exit(0)
		}
	case "close":
		err = unix.Close(p.fd)
	case "hide":
		err = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	case "echo-signals":
		signals := make(chan os.Signal, 8)
		for _, number := range append(echoed, fence) {
			signal.Notify(signals, number)
		}
		go func() {
			for s := range signals {
				fmt.Println(s)
			}
		}()
	default:
		err = fmt.Errorf("unknown order %q", verb)
	}
	return err
}

// take keeps only a blocking descriptor, as a C program would.
func (p *puppet) take(conn net.Conn, err error) error {
	if err != nil {
		return err
	}
	defer conn.Close()
	raw, _ := conn.(*net.TCPConn).SyscallConn()
	_ = raw.Control(func(fd uintptr) { p.fd, _ = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return unix.SetNonblock(p.fd, false)
}

func (p *puppet) await(condition func() bool) error {
	for limit := time.Now().Add(patience / 2); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(limit) {
			return os.ErrDeadlineExceeded
		}
	}
	return nil
}

func isCapped(fd int) bool {
	rate, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE)
	return err == nil && rate != -1
}

func isOrdinary(fd int) bool {
	class, err := unix.GetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS)
	locks, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK)
	rate, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE)
	return err == nil && class == 0 && locks == 0 && rate == -1
}
