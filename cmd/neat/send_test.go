//go:build unix

package main

import (
	"bufio"
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// startReceiver returns the process and its address.
func startReceiver(t *testing.T, dir string) (*exec.Cmd, string) {
	t.Helper()
	return awaitReceiver(t, command(t, "receive", "--dir", dir, "127.0.0.1:0"))
}

func awaitReceiver(t *testing.T, cmd *exec.Cmd) (*exec.Cmd, string) {
	t.Helper()
	stderr, err := cmd.StderrPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { kill(cmd) })
	line, _ := bufio.NewReader(stderr).ReadString('\n')
	if !strings.HasPrefix(line, "listening on ") {
		t.Fatal(line)
	}
	return cmd, strings.Fields(line)[2]
}

func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
}

// A limitingRelay forwards connections to a receiver, whose address may change. It
// discards whatever a connection sends beyond a limit.
type limitingRelay struct {
	to            atomic.Pointer[string]
	limit, passed atomic.Int64
}

func (relay *limitingRelay) open(t *testing.T) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); running.Wait() })
	running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			server, err := net.Dial("tcp", *relay.to.Load())
			if err != nil {
				_ = client.Close()
				continue
			}
			running.Go(func() { _, _ = io.Copy(client, server); _ = client.Close() })
			running.Go(func() {
				n, _ := io.CopyN(server, client, relay.limit.Load())
				relay.passed.Add(n)
				_, _ = io.Copy(io.Discard, client)
				_ = server.Close()
			})
		}
	})
	return listener.Addr().String()
}

func TestSendSurvivesKills(t *testing.T) {
	const size, half = 4 << 20, 2 << 20
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, victim := range []string{"sender", "receiver"} {
		t.Run(victim, func(t *testing.T) {
			file, dir := filepath.Join(t.TempDir(), "f"), t.TempDir()
			check(t, os.WriteFile(file, data, 0o600))
			var relay limitingRelay
			through := relay.open(t)
			receiver, address := startReceiver(t, dir)
			relay.to.Store(&address)
			relay.limit.Store(half + 4096)
			sender := command(t, "send", file, through)
			check(t, sender.Start())
			eventually(t, "half the file has arrived", func() bool { return arrived(dir) >= half })
			relay.limit.Store(2 * size)
			if victim == "sender" {
				kill(sender)
			} else {
				kill(receiver)
			}
			if _, err := os.Lstat(filepath.Join(dir, "f")); err == nil {
				t.Error("the incomplete file has its final name")
			}
			if victim == "sender" {
				sender = command(t, "send", file, through)
				check(t, sender.Start())
			} else {
				_, moved := startReceiver(t, dir)
				relay.to.Store(&moved)
			}
			check(t, sender.Wait())
			if got, err := os.ReadFile(filepath.Join(dir, "f")); err != nil || !bytes.Equal(got, data) {
				t.Errorf("got %d bytes: %v", len(got), err)
			}
			if passed := relay.passed.Load(); passed > size+half/2 {
				t.Errorf("%d bytes crossed for a file of %d", passed, size)
			}
		})
	}
}

// arrived returns the total size of the partial files that a receiver keeps in dir.
func arrived(dir string) (size int64) {
	partials, _ := filepath.Glob(filepath.Join(dir, ".neat-receive", "v1", "*.part"))
	for _, name := range partials {
		if info, err := os.Stat(name); err == nil {
			size += info.Size()
		}
	}
	return size
}

func TestSendWithFewDescriptors(t *testing.T) {
	t.Parallel()
	const files = 200
	top, dir := filepath.Join(t.TempDir(), "top"), t.TempDir()
	check(t, os.Mkdir(top, 0o700))
	for i := range files {
		check(t, os.WriteFile(filepath.Join(top, strconv.Itoa(i)), make([]byte, 400*i), 0o600))
	}
	limited := func(args ...string) *exec.Cmd {
		cmd := command(t, args...)
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -n 64; exec "$@"`, "sh"}, cmd.Args...)
		return cmd
	}
	_, address := awaitReceiver(t, limited("receive", "--dir", dir, "127.0.0.1:0"))
	output, err := limited("send", top, address).CombinedOutput()
	if stored, _ := os.ReadDir(filepath.Join(dir, "top")); err != nil || len(stored) != files {
		t.Errorf("%d files are stored, and %v: %s", len(stored), err, output)
	}
}
