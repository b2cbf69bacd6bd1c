package overudp

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func (l *listener) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.byTag) + len(l.byPeer)
}

func TestForeignParameters(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	parameters := appendTLV(nil, paramIPv4, loopback.AsSlice())
	parameters = appendTLV(parameters, paramIPv6, netip.IPv6Loopback().AsSlice())
	parameters = appendTLV(parameters, paramPreservative, []byte{0, 0, 1, 0})
	parameters = appendTLV(parameters, paramAddressTypes, []byte{0, 5})
	parameters = appendTLV(parameters, 0xbeef, []byte{1})
	parameters = appendTLV(parameters, paramExtensions, []byte{64, 194}) // I-DATA and I-FORWARD-TSN
	parameters = appendTLV(parameters, paramAdaptation, []byte{0, 0, 4, 183})
	info := newScript(t, l).connect(l, parameters).Info()
	if info.PeerAdaptation != 1207 || info.Remote.Port() != 7 || info.OutStreams != 10 || info.Interleaving {
		t.Errorf("got %+v", info)
	}
}

func TestUnprovenPeersCostNothing(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	s := newScript(t, l)
	for range 500 {
		s.header.source++
		s.sendInit(nil)
	}
	cookie := s.sendInit(nil)
	for i := range cookie {
		forged := slices.Clone(cookie)
		forged[i] ^= 1
		s.write(s.header.packet(chunkCookieEcho, 0, forged))
	}
	otherPort, otherTag := s.header, s.header
	otherPort.source++
	otherTag.tag++
	s.write(otherPort.packet(chunkCookieEcho, 0, cookie))
	s.write(otherTag.packet(chunkCookieEcho, 0, cookie))

	old := cookieIssuedAt(l, s, -2*cookieLife)
	s.write(s.header.packet(chunkCookieEcho, 0, old))
	if s.expect(chunkError); l.size() != 0 {
		t.Fatalf("the listener keeps %d entries", l.size())
	}
	s.write(s.header.packet(chunkCookieEcho, 0, cookie))
	s.expect(chunkCookieAck)
}

// cookieIssuedAt returns a cookie for s as l would have made it at the given time.
func cookieIssuedAt(l *listener, s *script, issued time.Duration) []byte {
	return l.key.seal(cookie{issued, initParams{tag: s.header.tag}, s.ours}, route{remote: addrOf(s.conn)}, s.header.source)
}

func TestTagsPortsAndChecksumsAreChecked(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	s := newScript(t, l)
	server := s.connect(l, nil)
	wrongTag, wrongPort := s.header, s.header
	wrongTag.tag++
	wrongPort.source++
	damaged, unsummed := dataPacket(s.header, 1, "damaged"), dataPacket(s.header, 1, "unsummed")
	damaged[len(damaged)-2] ^= 1
	clear(unsummed[8:headerSize])
	for _, b := range [][]byte{
		dataPacket(wrongTag, 1, "wrong tag"), dataPacket(wrongPort, 1, "wrong port"), damaged, unsummed,
		wrongTag.packet(chunkAbort, 0, nil), s.header.packet(chunkAbort, flagReflected, nil),
		dataPacket(s.header, 1, "right"),
	} {
		s.write(b)
	}
	if got := string(receive(t, server)); got != "right" {
		t.Fatalf("got %q", got)
	}
	reflected := s.header
	reflected.tag = s.ours.tag
	s.write(reflected.packet(chunkAbort, flagReflected, nil))
	want(t, failure(t, server), syscall.ECONNRESET)
	if l.size() != 0 {
		t.Errorf("the listener keeps %d entries", l.size())
	}
}

func TestUnknownChunksAreReportedIfTheyAsk(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	s := newScript(t, l)
	s.connect(l, nil)
	for _, kind := range []chunkType{0x3e, 0xbd, 0x7e, 0xfe} {
		s.write(s.header.packet(kind, 5, []byte("what")))
	}
	for _, kind := range []string{"\x7e", "\xfe"} {
		if got := string(s.expect(chunkError).first().value); got != "\x00\x06\x00\x0c"+kind+"\x05\x00\x08what" {
			t.Errorf("the report of %x is %x", kind, got)
		}
	}
}

func TestOutOfTheBlue(t *testing.T) {
	s := newScript(t, listen(t, "127.0.0.1:0", assoc.Config{}))
	for kind, answer := range map[chunkType]chunkType{chunkSack: chunkAbort, chunkShutdownAck: chunkShutdownComplete} {
		s.header.tag = 1
		s.write(s.header.packet(chunkAbort, 0, nil)) // an answer to this would come first
		s.header.tag = 2
		s.write(s.header.packet(kind, 0, nil))
		if p := s.expect(answer); p.header != s.header.reply(2) || !p.reflected() {
			t.Errorf("the answer to chunk %d is %+v", kind, p)
		}
	}
}

func TestRestartedClient(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	s := newScript(t, l)
	before := s.connect(l, nil)
	s.ours.tag++
	after := s.connect(l, nil)
	want(t, failure(t, before), syscall.ECONNRESET)
	if s.write(dataPacket(s.header, 1, "again")); string(receive(t, after)) != "again" {
		t.Error("the new association does not work")
	}
}

func TestRestartedServer(t *testing.T) {
	r, client, _ := relayed(t, assoc.Config{Heartbeat: time.Hour}, nil)
	restarted := listen(t, "127.0.0.1:0", assoc.Config{})
	r.mu.Lock()
	r.server = restarted.socket.localAddr()
	r.mu.Unlock()
	_ = client.Send(t.Context(), assoc.Message{Data: []byte{1}}) // a probe may have found out already
	want(t, failure(t, client), syscall.ECONNRESET)
}

func TestRefusals(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	connect(t, l, loopback, assoc.Config{}) // which keeps the socket open
	refused := func(port uint16, config assoc.Config, target error) {
		t.Helper()
		_, err := Stack{}.Dial(bounded(t), netip.AddrPortFrom(loopback, port), config)
		want(t, err, target)
	}
	refused(l.port^1, assoc.Config{UDPPort: l.port}, syscall.ECONNREFUSED)
	refused(l.port, assoc.Config{LocalAddrs: []netip.Addr{loopback}}, errors.ErrUnsupported)
	_, err := Stack{}.Listen(t.Context(), l.Addr().String(), assoc.Config{})
	want(t, err, syscall.EADDRINUSE)
	want(t, l.Close(), nil)
	refused(l.port, assoc.Config{}, syscall.ECONNREFUSED)
}

func TestCancelledDial(t *testing.T) {
	silent := &script{t: t, conn: udpSocket(t)}
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error)
	go func() { _, err := (Stack{}).Dial(ctx, addrOf(silent.conn), assoc.Config{}); result <- err }()
	silent.expect(chunkInit)
	cancel()
	want(t, <-result, context.Canceled)
}

func TestCloseAbortsWhatWasNotAccepted(t *testing.T) {
	l := listen(t, "127.0.0.1:0", assoc.Config{})
	client := dial(t, l.socket.localAddr(), assoc.Config{})
	want(t, l.Close(), nil)
	want(t, failure(t, client), syscall.ECONNRESET)
}
