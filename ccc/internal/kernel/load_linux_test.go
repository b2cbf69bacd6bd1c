package kernel

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/testtool/tier"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAPrivilegedProcessLoadsThePrograms(t *testing.T) {
	tier.Require(t, checkPrivilege())
	_, err := Load()
	if _, noBTF := os.Stat("/sys/kernel/btf/vmlinux"); noBTF != nil {
		tier.Require(t, err)
	}
	must(t, err)
}

// This is the way of kernels before 6.4, which later ones still allow.
func TestWithoutALinkNothingStaysRegistered(t *testing.T) {
	_, err := Load()
	tier.Require(t, err)
	programs, err := load(false)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	conn, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	defer conn.Close()
	file, err := conn.(*net.TCPConn).File()
	must(t, err)
	defer file.Close()

	woken := make(chan struct{})
	tap, err := programs.Send(int(file.Fd()), 1<<20, false, func() { close(woken) })
	must(t, err)
	defer tap.Close()
	name, err := unix.GetsockoptString(int(file.Fd()), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
	must(t, err)
	if err := SetCongestion(int(file.Fd()), name); !strings.HasPrefix(name, NamePrefix) || !errors.Is(err, unix.ENOENT) {
		t.Errorf("the socket has %q, and choosing that again gives %v", name, err)
	}
	tap.Sleep()
	_, err = conn.Write([]byte("x"))
	must(t, err)
	select {
	case <-woken:
	case <-time.After(10 * time.Second):
	}
	if len(tap.Take()) == 0 {
		t.Fatal("no record came")
	}
}
