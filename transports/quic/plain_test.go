package quic

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	quicgo "github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
)

func TestDialAPlainServer(t *testing.T) {
	l := listenPlain(t, nil)
	first, second := dial(t, l.Addr(), toPlain), dial(t, l.Addr(), toPlain)
	conn := acceptPlain(t, l)
	for _, client := range []*api.Flow{first, second} {
		equal(t, "protocol", client.Report().TLS.NegotiatedProtocol, "plain")
		write(t, client, "request")
		check(t, client.CloseWrite())
		stream := acceptStream(t, conn)
		expectEnd(t, stream, "request")
		write(t, stream, "reply")
		check(t, stream.Close())
		expectEnd(t, client, "reply")
	}
}

func TestAPlainServerSpeaksFirst(t *testing.T) {
	l := listenPlain(t, nil)
	client, greeting := dial(t, l.Addr(), toPlain), make(chan []byte)
	go func() {
		text, _ := io.ReadAll(client)
		greeting <- text
	}()
	stream := acceptStream(t, acceptPlain(t, l))
	write(t, stream, "220 ready")
	check(t, stream.Close())
	equal(t, "greeting", string(<-greeting), "220 ready")
}

// quic-go drops unread data when the connection closes.
func TestTheConnectionStaysUntilAPlainServerHasRead(t *testing.T) {
	l := listenPlain(t, nil)
	client, data := dial(t, l.Addr(), toPlain), noise(100_000)
	write(t, client, data)
	check(t, client.Close())
	drained := make(chan error, 1)
	go func() { drained <- api.Drain(bounded(t)) }()
	conn := acceptPlain(t, l)
	stream := acceptStream(t, conn)
	expectEnd(t, stream, data)
	equal(t, "drained early", len(drained), 0)
	check(t, stream.Close())
	check(t, <-drained)
}

func TestAcceptAPlainClient(t *testing.T) {
	l := listen(t, anyPort, api.WithTLS(withALPN(serverConfig, "plain")))
	stream, err := dialPlain(t, l.Addr(), "plain").OpenStream()
	check(t, err)
	write(t, stream, "request")
	check(t, stream.Close())
	server := accept(t, l)
	expectEnd(t, server, "request")
	write(t, server, "reply")
	check(t, server.Close())
	expectEnd(t, stream, "reply")
}

func TestAnUnknownHeaderIsRefused(t *testing.T) {
	stream, err := dialPlain(t, listen(t, anyPort).Addr(), neatProtocol).OpenStream()
	check(t, err)
	write(t, stream, "\x07")
	if err := readError(stream); !errors.Is(err, &quicgo.StreamError{ErrorCode: codeProtocol, Remote: true}) {
		t.Errorf("got %v, want a reset", err)
	}
}

var unreliable = []api.Option{api.WithTransports(), api.Prohibit(api.Reliability), api.Require(api.CongestionControl)}

func TestDatagrams(t *testing.T) {
	client, server := pair(t, unreliable...)
	for _, flow := range []*api.Flow{client, server} {
		r := flow.Report()
		equal(t, "transport", r.Transport, api.QUIC)
		equal(t, "transmissions", r.Association.Transmissions, 1)
	}
	check(t, server.WriteMessage([]byte("first")))
	message, err := client.ReadMessage()
	check(t, err)
	equal(t, "message", string(message), "first")
	wantIs(t, client.WriteMessage(make([]byte, 2000)), syscall.EMSGSIZE)

	const count = 60 // more than quic-go queues, and fewer than it or the socket drops
	for size := range count {
		check(t, client.WriteMessage(make([]byte, size*20)))
	}
	check(t, client.Close())
	for size := range count {
		message, err := server.ReadMessage()
		check(t, err)
		equal(t, "size", len(message), size*20)
	}
	_, err = server.ReadMessage()
	wantIs(t, err, io.EOF)
}

func TestAReliableListenerRefusesDatagrams(t *testing.T) {
	l := listen(t, anyPort, api.Require(api.Reliability))
	_, err := dial(t, l.Addr(), unreliable...).ReadMessage()
	wantIs(t, err, syscall.ECONNRESET)
}

func TestDatagramsWithPlainPeers(t *testing.T) {
	exchange := func(flow *api.Flow, conn *quicgo.Conn) {
		check(t, flow.WriteMessage([]byte("ping")))
		message, err := conn.ReceiveDatagram(bounded(t))
		check(t, err)
		equal(t, "at the plain peer", string(message), "ping")
		check(t, conn.SendDatagram([]byte("pong")))
		message, err = flow.ReadMessage()
		check(t, err)
		equal(t, "from the plain peer", string(message), "pong")
		check(t, conn.CloseWithError(0, ""))
		_, err = flow.ReadMessage()
		wantIs(t, err, io.EOF)
	}
	plain := listenPlain(t, &quicgo.Config{EnableDatagrams: true})
	exchange(dial(t, plain.Addr(), toPlain, api.Prohibit(api.Reliability)), acceptPlain(t, plain))

	l := listen(t, anyPort, api.WithTLS(withALPN(serverConfig, "plain")), api.Prohibit(api.Reliability))
	conn := dialPlain(t, l.Addr(), "plain")
	exchange(accept(t, l), conn)

	_, err := tryDial(t, listenPlain(t, nil).Addr(), toPlain, api.Prohibit(api.Reliability))
	wantIs(t, err, errors.ErrUnsupported)
}

// ngtcp2's programs speak HTTP/3. A request or a response is one stream, which these tests write
// by hand: frames of RFC 9114, with fields from the static table of RFC 9204.
const (
	h3Data, h3Headers = 0, 1
	h3Status200       = "\x00\x00\xd9"
)

func h3Frame(kind uint64, payload string) string {
	return string(quicvarint.Append(quicvarint.Append(nil, kind), uint64(len(payload)))) + payload
}

func h3Body(t *testing.T, stream []byte) (body string) {
	for r := bytes.NewReader(stream); r.Len() > 0; {
		kind, err := quicvarint.Read(r)
		check(t, err)
		length, err := quicvarint.Read(r)
		check(t, err)
		payload, err := io.ReadAll(io.LimitReader(r, int64(length)))
		if check(t, err); kind == h3Data {
			body += string(payload)
		}
	}
	return body
}

func TestDialNgtcp2(t *testing.T) {
	program, dir, data := tier.Program(t, "/usr/sbin/gtlsserver"), t.TempDir(), noise(1<<20)
	key, err := x509.MarshalPKCS8PrivateKey(serverConfig.Certificates[0].PrivateKey)
	check(t, err)
	for name, content := range map[string][]byte{
		"file": []byte(data), "key": pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"cert": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: serverConfig.Certificates[0].Certificate[0]}),
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	spare, err := net.ListenPacket("udp", anyPort)
	check(t, err)
	address := spare.LocalAddr().(*net.UDPAddr)
	check(t, spare.Close())
	server := exec.CommandContext(t.Context(), program, "--quiet", "--htdocs", dir, "127.0.0.1", fmt.Sprint(address.Port), filepath.Join(dir, "key"), filepath.Join(dir, "cert"))
	check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })

	for flows := 1; flows <= 2; flows++ {
		var flow *api.Flow
		wait.Until(t, "the server answers", func() bool {
			flow, err = tryDial(t, address, api.WithTLS(withALPN(clientConfig, "h3")))
			return !errors.Is(err, syscall.ECONNREFUSED)
		})
		check(t, err)
		equal(t, "flows on the connection", flow.Report().Association.Flows, flows)
		write(t, flow, h3Frame(h3Headers, "\x00\x00\xd1\xd7\x50\x06a.test\x51\x05/file")) // GET https://a.test/file
		check(t, flow.CloseWrite())
		response, err := io.ReadAll(flow)
		check(t, err)
		equal(t, "the body is intact", h3Body(t, response) == data, true)
	}
}

func TestAcceptNgtcp2(t *testing.T) {
	program, dir, data := tier.Program(t, "gtlsclient"), t.TempDir(), noise(1<<20)
	l := listen(t, anyPort, api.WithTLS(withALPN(serverConfig, "h3")))
	_, port, _ := net.SplitHostPort(l.Addr().String())
	client := exec.CommandContext(bounded(t), program, "--quiet", "--exit-on-all-streams-close", "--download", dir, "127.0.0.1", port, "https://a.test/file")
	check(t, client.Start())
	server := accept(t, l)
	check(t, readError(server))
	write(t, server, h3Frame(h3Headers, h3Status200)+h3Frame(h3Data, data))
	check(t, server.CloseWrite())
	check(t, client.Wait())
	got, err := os.ReadFile(filepath.Join(dir, "file"))
	check(t, err)
	equal(t, "the download is intact", string(got) == data, true)
}
