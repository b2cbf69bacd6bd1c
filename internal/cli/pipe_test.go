package cli

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/neat-go/neat/api"
)

func TestBothDirectionsArriveWhole(t *testing.T) {
	path := write(t, t.TempDir(), "payload", string(payload))
	open := func(t *testing.T, kind string) (io.Reader, []byte) {
		switch kind {
		case "file":
			file, err := os.Open(path)
			check(t, err)
			t.Cleanup(func() { _ = file.Close() })
			return file, payload
		case "stream":
			return bytes.NewReader(payload), payload
		}
		return nil, nil
	}
	kinds := []string{"empty", "file", "stream"}
	for _, down := range kinds {
		for _, up := range kinds {
			t.Run("listen "+down+", connect "+up, func(t *testing.T) {
				serverIn, download := open(t, down)
				clientIn, upload := open(t, up)
				server, address := listening(t, serverIn, "--json")
				launch(t, clientIn, "connect", "--json", address).exits(exitOK).received(download).
					reports(map[string]any{"transport": "TCP", "remote": address, "bytes_read": float64(len(download)), "bytes_written": float64(len(upload))})
				server.exits(exitOK).received(upload).reports(map[string]any{"local": address})
			})
		}
	}
}

func TestSlowInputArrivesWhole(t *testing.T) {
	t.Parallel()
	const reply = "hello"
	// All run at once, as each spends its time waiting.
	var checks []func()
	pair := func(serverIn, clientIn io.Reader, download, upload []byte, flags ...string) {
		server, address := listening(t, serverIn)
		client := launch(t, clientIn, append([]string{"connect", address}, flags...)...)
		checks = append(checks, func() {
			client.exits(exitOK).received(download)
			server.exits(exitOK).received(upload)
		})
	}
	pair(nil, slow(payload, 0), nil, payload)
	pair(slow(payload, 0), nil, payload, nil)
	pair(slow(payload, 1), strings.NewReader(reply), payload, []byte(reply))
	pair(strings.NewReader(reply), slow(payload, 2*largestRequest), []byte(reply), payload)
	pair(strings.NewReader(reply), slow(payload, 0), []byte(reply), payload, "--send-all")
	for _, summary := range checks {
		summary()
	}
}

func TestIsUpload(t *testing.T) {
	answered := api.Stats{BytesRead: 5, BytesDelivered: 10}
	for name, c := range map[string]struct {
		atEnd, now api.Stats
		sent       int64
		want       bool
	}{
		"nothing either way": {},
		"a banner":           {answered, answered, 0, false},
		"a request":          {answered, answered, 10, false},
		"a large input":      {answered, answered, largestRequest + 1, true},
		"a silent peer":      {sent: 10, want: true},
		"taken since":        {answered, api.Stats{BytesDelivered: 11}, 11, true},
	} {
		if got := isUpload(c.atEnd, c.now, c.sent); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestConnectEndsWhenThePeerDoes(t *testing.T) {
	t.Parallel()
	address := peer(t, func(conn *net.TCPConn) { _, _ = conn.Write([]byte("bye")) })
	launch(t, idle(t, ""), "connect", address).exits(exitOK, "--send-all").received([]byte("bye"))
}

func TestReplyFollowsHalfClose(t *testing.T) {
	address := peer(t, func(conn *net.TCPConn) {
		request, _ := io.ReadAll(conn)
		_, _ = conn.Write(request)
	})
	launch(t, bytes.NewReader(payload), "connect", address).exits(exitOK).received(payload)
}

func TestResetIsAnError(t *testing.T) {
	reset := func(conn *net.TCPConn) {
		_, _ = conn.Read(make([]byte, 1))
		_ = conn.SetLinger(0)
		_ = conn.Close()
	}
	endless := readerFunc(func(p []byte) (int, error) { return len(p), nil })
	for _, stdin := range []io.Reader{strings.NewReader("x"), idle(t, "x"), endless} {
		launch(t, stdin, "connect", "--json", peer(t, reset)).exits(exitFailure).reports(map[string]any{"transport": "TCP"})
	}
	server, address := listening(t, idle(t, "x"))
	conn, err := net.Dial("tcp", address)
	check(t, err)
	reset(conn.(*net.TCPConn))
	server.exits(exitFailure)
}

func TestBrokenStdinIsAnError(t *testing.T) {
	t.Parallel()
	_, address := listening(t, nil, "--discard")
	launch(t, iotest.ErrReader(errors.New("bad disk")), "connect", address).exits(exitFailure, "bad disk")
}

func TestInterrupt(t *testing.T) {
	unused, _ := listening(t, nil, "--json")
	unused.interrupt()
	unused.exits(exitInterrupted).reports(map[string]any{"error": "interrupted"})

	server, address := listening(t, nil, "--echo")
	var clients [2]*process
	for i := range clients {
		clients[i] = launch(t, idle(t, "x"), "connect", "--json", address)
		clients[i].await(func() bool { return clients[i].out.String() == "x" })
	}
	clients[0].interrupt()
	clients[0].exits(exitInterrupted).reports(map[string]any{"error": "interrupted", "bytes_read": 1.0})
	server.interrupt() // with a flow still open
	server.exits(exitOK)

	reader := launch(t, idle(t, ""), "policy", "eval", "--pib", t.TempDir(), "-")
	reader.interrupt()
	reader.exits(exitInterrupted)
}
