package backup

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/testtool/seeded"
	"github.com/neat-go/neat/internal/transfer/retry"
)

const testToken = "0123456789abcdef-test"

func TestMain(m *testing.M) {
	seeded.Properties()
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
		_ = os.Unsetenv(name)
	}
	_ = os.Setenv("NEAT_SOCKET", "none")
	// The SDK's one CIB follows the interfaces for the life of the process.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os.(*rawConn).Read"))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v, want an error with %q", err, says)
	}
}

func needLinux(t *testing.T) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux")
	}
}

func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func put(t testing.TB, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, data, 0o644))
	return path
}

func holds(t *testing.T, dir, name string, want []byte) {
	t.Helper()
	got, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil || string(got) != string(want) {
		t.Fatalf("%s has %d bytes (%.10q, %v), want %d (%.10q)", name, len(got), got, err, len(want), want)
	}
}

func absent(t *testing.T, dir, name string) {
	t.Helper()
	if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
		t.Errorf("%s is there", name)
	}
}

// describe returns all that a backup preserves of a tree.
func describe(t *testing.T, top string) map[string]string {
	t.Helper()
	tree := map[string]string{}
	check(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		check(t, err)
		if target, err := os.Readlink(path); err == nil {
			tree[path[len(top):]] = "-> " + target
			return nil
		}
		data, _ := os.ReadFile(path)
		tree[path[len(top):]] = fmt.Sprintf("%v %d %.4x", info.Mode(), info.ModTime().UnixNano(), sha256.Sum256(data))
		return nil
	}))
	return tree
}

func sameTree(t *testing.T, got, want string) {
	t.Helper()
	if got, want := describe(t, got), describe(t, want); !maps.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

// eventually waits until condition holds. Its timeout only keeps a broken test from hanging.
func eventually(t *testing.T, condition func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("it never happened")
		}
	}
}

type server struct {
	*Receiver
	dir, address string
	stop         func()
}

func serve(t *testing.T, config ReceiverConfig) *server {
	t.Helper()
	listener, err := api.Listen(t.Context(), "127.0.0.1:0")
	check(t, err)
	return serveOn(t, listener, config)
}

func serveOn(t *testing.T, listener net.Listener, config ReceiverConfig) *server {
	t.Helper()
	if config.Dir == "" {
		config.Dir = t.TempDir()
	}
	r, err := NewReceiver(config)
	check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { r.Serve(ctx, listener) })
	s := &server{r, config.Dir, listener.Addr().String(), sync.OnceFunc(func() { cancel(); serving.Wait(); r.Close() })}
	t.Cleanup(s.stop)
	return s
}

// arrived returns the size of a name's partial file.
func (s *server) arrived(name string) int64 {
	if info, err := os.Stat(filepath.Join(s.dir, partialFolder, partialName(name)+dataSuffix)); err == nil {
		return info.Size()
	}
	return 0
}

func (s *server) hasNoPartials(t *testing.T) {
	t.Helper()
	if left, err := os.ReadDir(filepath.Join(s.dir, partialFolder)); err != nil || len(left) > 0 {
		t.Errorf("partial files are left: %v, %v", left, err)
	}
}

func request(address string, paths ...string) Request {
	return Request{Paths: paths, Address: address, Retry: retry.Policy{For: time.Minute, Backoff: 5 * time.Millisecond}}
}

func send(t *testing.T, r Request) (Result, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return Send(ctx, r)
}

func mustSend(t *testing.T, r Request) Result {
	t.Helper()
	result, err := send(t, r)
	check(t, err)
	return result
}

// inBackground returns a function that waits for the end of a send.
func inBackground(t *testing.T, r Request) func() (Result, error) {
	var result Result
	var err error
	var sending sync.WaitGroup
	sending.Go(func() { result, err = send(t, r) })
	t.Cleanup(sending.Wait)
	return func() (Result, error) { sending.Wait(); return result, err }
}

// relay forwards flows between sender and receiver. Before it forwards a piece from the sender
// it calls pass with the piece and its offset. That function may change the piece, wait, or
// cut the flow.
func relay(t *testing.T, to string, pass func(piece []byte, at int) bool) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); running.Wait() })
	sendFile := func(near net.Conn) {
		defer near.Close()
		far, err := net.Dial("tcp", to)
		if err != nil {
			return
		}
		var back sync.WaitGroup
		back.Go(func() { _, _ = io.Copy(near, far); _ = near.Close() })
		piece := make([]byte, 32<<10)
		for at := 0; ; {
			n, err := near.Read(piece)
			if err != nil {
				break
			}
			if !pass(piece[:n], at) {
				_ = near.Close()
				break
			}
			_, _ = far.Write(piece[:n])
			at += n
		}
		_ = far.(*net.TCPConn).CloseWrite()
		back.Wait()
		_ = far.Close()
	}
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { sendFile(near) })
		}
	})
	return listener.Addr().String()
}

// holdAt returns a pass function for relay that stops flows beyond an offset, until release is
// called.
func holdAt(t *testing.T, offset int) (pass func([]byte, int) bool, release func()) {
	held, release := context.WithCancel(t.Context())
	return func(_ []byte, at int) bool {
		if at >= offset {
			<-held.Done()
		}
		return true
	}, release
}
