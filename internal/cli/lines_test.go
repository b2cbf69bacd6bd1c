package cli

import (
	"io"
	"net"
	"strings"
	"testing"
)

func TestEachLineIsAMessage(t *testing.T) {
	pem := write(t, t.TempDir(), "server.pem", identity(t, 1))
	for _, transport := range []string{"tcp", "sctp/udp"} {
		server, address := listening(t, strings.NewReader("reply\n"), "--messages", "--tls-cert", pem)
		launch(t, strings.NewReader("one\r\n\nlast"), "connect", "--messages", "--transport", transport, "--tls-ca", pem, address).
			exits(exitOK).received([]byte("reply\n"))
		server.exits(exitOK).received([]byte("one\r\n\nlast\n"))
	}
}

func TestACutMessageFailsTheCommand(t *testing.T) {
	address := peer(t, func(conn *net.TCPConn) {
		got, _ := io.ReadAll(conn)
		_, _ = conn.Write(append(got, 0, 0, 0, 9, 'x'))
	})
	launch(t, strings.NewReader("whole\n"), "connect", "--messages", address).exits(exitFailure, "into a frame").received([]byte("whole\n"))
}
