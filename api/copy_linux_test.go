package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
)

const copySize = 1 << 20

// bytesRead is what this thread has got from read(2). Splice does not count.
func bytesRead(t *testing.T) (n int64) {
	text, err := os.ReadFile("/proc/thread-self/io")
	tier.Require(t, err)
	_, err = fmt.Sscanf(string(text), "rchar: %d", &n)
	check(t, err)
	return n
}

// unreadable is a file that only sendfile can get at.
type unreadable struct{ *os.File }

func (unreadable) Read([]byte) (int, error) { return 0, errors.New("the file was read in user space") }

func tempFile(t testing.TB, data []byte) *os.File {
	path := filepath.Join(t.TempDir(), "data")
	check(t, os.WriteFile(path, data, 0o600))
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

// An end makes a connection of some kind, and its peer.
type end func(t *testing.T) (near, far net.Conn)

func flowEnd(dialing, listening []Option) end {
	return func(t *testing.T) (net.Conn, net.Conn) { return pair(t, dialing, listening) }
}

func plainEnd(t *testing.T) (net.Conn, net.Conn) {
	l := listenPlain(t, anyPort)
	return dialPlain(t, "tcp", l.Addr().String()), accept(t, l)
}

// source returns a reader of data.
func (e end) source(t *testing.T, data []byte) io.Reader {
	near, far := e(t)
	t.Cleanup(background(t, func() error {
		_, err := far.Write(data)
		return errors.Join(err, far.(interface{ CloseWrite() error }).CloseWrite())
	}))
	return near
}

// sink returns a writer, and a function that ends it and returns what it got.
// A nil end stands for a file.
func (e end) sink(t *testing.T) (io.Writer, func() []byte) {
	if e == nil {
		file := tempFile(t, nil)
		return file, func() []byte {
			got, err := os.ReadFile(file.Name())
			check(t, err)
			return got
		}
	}
	near, far := e(t)
	var got []byte
	wait := background(t, func() (err error) { got, err = io.ReadAll(far); return err })
	return near, func() []byte {
		check(t, near.(interface{ CloseWrite() error }).CloseWrite())
		wait()
		return got
	}
}

func TestFileGoesOutBySendfile(t *testing.T) {
	data := payload(copySize)
	for _, profile := range []Profile{Default, Scavenger} {
		for _, limit := range []int64{0, copySize - 7} {
			to, result := flowEnd(with(WithProfile(profile)), nil).sink(t)
			var from io.Reader = unreadable{tempFile(t, data)}
			want := data
			if limit > 0 {
				from, want = io.LimitReader(from, limit), data[:limit]
			}
			n, err := to.(*Flow).ReadFrom(from)
			check(t, err)
			equal(t, "the data is whole", bytes.Equal(result(), want), true)
			equal(t, "BytesWritten", to.(*Flow).Stats().BytesWritten, n)
		}
	}
}

func TestCopiesSpliceUnlessThereIsTLS(t *testing.T) {
	flow, scavenger := flowEnd(nil, nil), flowEnd(with(WithProfile(Scavenger)), nil)
	secure := flowEnd(with(WithTLS(clientTLS())), with(WithTLS(serverTLS())))
	data := payload(copySize)
	for name, c := range map[string]struct {
		from, to         end
		limited, spliced bool
	}{
		"flow to flow":           {flow, flow, false, true},
		"scavenger to scavenger": {scavenger, scavenger, false, true},
		"flow to file":           {flow, nil, false, true},
		"flow to TCPConn":        {flow, plainEnd, false, true},
		"TCPConn to flow":        {plainEnd, flow, false, true},
		"limited flow to flow":   {flow, flow, true, true},
		"limited TCPConn":        {plainEnd, flow, true, true},
		"TLS to flow":            {secure, flow, false, false},
		"limited TLS to flow":    {secure, flow, true, false},
		"TLS to file":            {secure, nil, false, false},
		"flow to TLS":            {flow, secure, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			before := bytesRead(t)
			source := c.from.source(t, data)
			to, result := c.to.sink(t)
			from, size := source, int64(copySize)
			if c.limited {
				size -= 7
				from = io.LimitReader(source, size)
			}
			n, err := io.Copy(to, from)
			check(t, err)
			equal(t, "it was spliced", bytesRead(t)-before < copySize/4, c.spliced)
			equal(t, "bytes copied", n, size)
			equal(t, "the data is whole", bytes.Equal(result(), data[:size]), true)
			if flow, ok := source.(*Flow); ok {
				equal(t, "BytesRead", flow.Stats().BytesRead, size)
			}
			if flow, ok := to.(*Flow); ok {
				equal(t, "BytesWritten", flow.Stats().BytesWritten, size)
			}
			if limited, ok := from.(*io.LimitedReader); ok {
				equal(t, "the limit left", limited.N, 0)
			}
			rest, err := io.ReadAll(source)
			check(t, err)
			equal(t, "the rest is still there", bytes.Equal(rest, data[size:]), true)
		})
	}
}
