package cli

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/neat-go/neat/api"
)

func TestConnectOverSCTP(t *testing.T) {
	for name, flags := range map[string][]string{"bytes": nil, "messages": {"--property", "preserve_msg_boundaries=true"}} {
		t.Run(name, func(t *testing.T) {
			server, address := listening(t, bytes.NewReader(payload), "--json")
			launch(t, bytes.NewReader(payload), append([]string{"connect", "--json", "--transport", "sctp/udp", "--group", "g", address}, flags...)...).
				exits(exitOK).received(payload).
				reports(map[string]any{"transport": "SCTP/UDP", "association.mapped": true, "association.messages": flags != nil, "group.coupling.send": "sctp"})
			server.exits(exitOK).received(payload).reports(map[string]any{"transport": "SCTP/UDP"})
		})
	}
}

func TestSendOverSCTP(t *testing.T) {
	from := t.TempDir()
	for i := range 20 {
		write(t, from, fmt.Sprint(i), string(payload[:len(payload)>>i]))
	}
	_, dir, address := receiving(t)
	neat(t, "send", "--json", "--transport", "sctp/udp", from, address).exits(exitOK, "stored 20 files").
		reports(map[string]any{"transport": "SCTP/UDP", "group.coupling.send": "sctp"})
	for i := range 20 {
		stored, err := os.ReadFile(filepath.Join(dir, filepath.Base(from), fmt.Sprint(i)))
		check(t, err)
		same(t, stored, payload[:len(payload)>>i])
	}
}

func TestGetOverSCTPOnAnotherUDPPort(t *testing.T) {
	spare, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	port := spare.LocalAddr().(*net.UDPAddr).Port
	check(t, spare.Close())
	listener, err := api.Listen(t.Context(), "127.0.0.1:0", api.WithUDPPort(port))
	check(t, err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(payload) })}
	defer server.Close()
	go func() { _ = server.Serve(listener) }()
	neat(t, "get", "--json", "-o", "-", "--transport", "sctp/udp", "--udp-port", fmt.Sprint(port), "http://"+listener.Addr().String()).
		exits(exitOK).received(payload).reports(map[string]any{"transport": "SCTP/UDP"})
}
