package cli

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func TestEchoAndDiscard(t *testing.T) {
	for flag, want := range map[string][]byte{"--echo": payload, "--discard": nil} {
		server, address := listening(t, nil, flag, "--json")
		first, second := launch(t, bytes.NewReader(payload), "connect", address), launch(t, bytes.NewReader(payload), "connect", address)
		first.exits(exitOK).received(want)
		second.exits(exitOK).received(want)
		server.interrupt()
		server.exits(exitOK).reports(map[string]any{"bytes_read": float64(len(payload))})
		if n := strings.Count(server.err.String(), `{"transport"`); n != 2 {
			t.Errorf("%s printed %d reports, want 2", flag, n)
		}
	}
}

func TestPortInUse(t *testing.T) {
	_, address := listening(t, nil)
	neat(t, "listen", "--json", address).exits(exitFailure, address).reports(nil)
}

func TestMPTCP(t *testing.T) {
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
	for offered, want := range map[string]string{"mptcp": "MPTCP", "tcp": "TCP"} {
		_, address := listening(t, nil, "--echo", "--transport", offered)
		launch(t, bytes.NewReader(payload), "connect", "--transport", "mptcp", "--json", address).
			exits(exitOK).received(payload).reports(map[string]any{"transport": want})
	}
}

func TestUDP(t *testing.T) {
	t.Parallel()
	_, address := listening(t, nil, "--echo", "--transport", "udp")
	message := payload[:3000]
	stdin, feed := io.Pipe()
	defer feed.Close()
	client := launch(t, io.MultiReader(bytes.NewReader(message), stdin), "connect", "--transport", "udp", "--json", address)
	client.await(func() bool { return len(client.out.String()) == len(message) })
	check(t, feed.Close())
	client.exits(exitOK).received(message).reports(map[string]any{"transport": "UDP"})
}

func TestFailedDialListsAttempts(t *testing.T) {
	// The local port of an open connection has no listener, and nobody else can take it.
	conn, err := net.Dial("tcp", peer(t, func(conn *net.TCPConn) { _, _ = io.Copy(io.Discard, conn) }))
	check(t, err)
	defer conn.Close()
	neat(t, "connect", "--json", conn.LocalAddr().String()).exits(exitFailure, "refused", `"result":"failed"`).
		reports(map[string]any{"transport": nil})
	neat(t, "connect", "--json", "--transport", "udp", "--tls", "127.0.0.1:1").exits(exitFailure, `"dropped":[{"transport":"UDP"`)
}
