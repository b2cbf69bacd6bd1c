package api

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
)

func udpPair(t *testing.T) (client, server *Flow) {
	t.Helper()
	l := listen(t, anyPort, WithTransports(UDP))
	client = dial(t, l.Addr().String(), WithTransports(UDP))
	check(t, client.WriteMessage([]byte("hello")))
	server = accept(t, l).(*Flow)
	wantMessage(t, server, []byte("hello"))
	return client, server
}

func wantMessage(t *testing.T, flow *Flow, want []byte) {
	t.Helper()
	got, err := flow.ReadMessage()
	check(t, err)
	if !bytes.Equal(got, want) {
		t.Errorf("got a message of %d bytes, want another of %d", len(got), len(want))
	}
}

func TestMessagesKeepTheirBoundaries(t *testing.T) {
	needLinux(t) // others limit a datagram to less
	client, server := udpPair(t)
	sizes := []int{1, 0, 1500, 65507}
	for from, to := range map[*Flow]*Flow{client: server, server: client} {
		for _, size := range sizes {
			check(t, from.WriteMessage(payload(size)))
		}
		for _, size := range sizes {
			wantMessage(t, to, payload(size))
		}
		wantIs(t, from.WriteMessage(payload(65508)), syscall.EMSGSIZE)
		wantIs(t, from.CloseWrite(), errors.ErrUnsupported)
	}
	mentions(t, server.SetProfile(Bulk), "set the profile on the listener")
}

func TestCopyCutsAStreamIntoMessages(t *testing.T) {
	client, server := udpPair(t)
	const copyMessageSize = 1200 // as Flow.ReadFrom documents
	data := payload(copyMessageSize + 100)
	_, err := client.ReadFrom(bytes.NewReader(data))
	check(t, err)
	wantMessage(t, server, data[:copyMessageSize])
	wantMessage(t, server, data[copyMessageSize:])
}

func TestCopyKeepsMessagesWhole(t *testing.T) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(anyPort)))
	check(t, err)
	near, far := udpPair(t)
	for source, feed := range map[net.Conn]net.Conn{own(t, socket): dialPlain(t, "udp", socket.LocalAddr().String()), far: near} {
		client, server := udpPair(t)
		ended := make(chan error, 1)
		go func() { _, err := client.ReadFrom(source); ended <- err }()
		_, err := feed.Write(payload(5000))
		check(t, err)
		wantMessage(t, server, payload(5000))
		check(t, source.Close())
		wantIs(t, <-ended, net.ErrClosed)
	}
}

func TestICMPRefusalSteersTheNextDial(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		const port = ":5353"
		closed := "[" + netem.ServerIPv6.String() + "]" + port
		best := func() string {
			explanation, err := Explain(t.Context(), netem.ServerName+port, WithTransports(UDP))
			check(t, err)
			return explanation.Candidates[0].Remote.String()
		}
		equal(t, "the first choice", best(), closed)
		flow := dial(t, closed, WithTransports(UDP))
		check(t, flow.WriteMessage(nil))
		_, err := flow.ReadMessage()
		wantIs(t, err, syscall.ECONNREFUSED)
		equal(t, "the choice after a refusal", best(), netem.ServerIPv4.String()+port)
		equal(t, "the next dial", dial(t, netem.ServerName+port, WithTransports(UDP)).RemoteAddr().String(), best())

		// The server starts late, and the same flow hears it.
		l := serve(t, n, closed, WithTransports(UDP))
		check(t, flow.WriteMessage(nil))
		send(t, accept(t, l), flow, "here now")
		explanation, err := Explain(t.Context(), closed, WithTransports(UDP))
		check(t, err)
		equal(t, "standing after a reply", explanation.Candidates[0].Standing, cib.Working)
	})
}
