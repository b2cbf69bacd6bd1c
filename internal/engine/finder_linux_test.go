package engine

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/util/paths"
)

func TestAFullBacklogIsWaitedFor(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	socket := filepath.Join(t.TempDir(), "s")
	t.Setenv(paths.SocketVariable, socket)
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(err)
	defer syscall.Close(fd)
	check(errors.Join(syscall.Bind(fd, &syscall.SockaddrUnix{Name: socket}), syscall.Listen(fd, 0)))
	waiting, err := net.Dial("unix", socket)
	check(err)
	defer waiting.Close()

	var f finder
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := f.find(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a full backlog: %v", err)
	}
	first, _, err := syscall.Accept(fd)
	check(errors.Join(err, syscall.Close(first)))
	client, err := f.find(t.Context())
	check(err)
	client.Close()
}
