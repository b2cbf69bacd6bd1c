package overudp

import (
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// An action says how many copies of a packet are passed on, and after how many later packets.
type action struct{ copies, behind int }

var pass, drop = action{copies: 1}, action{}

// A relay stands between one client and a listener, as a NAT does.
type relay struct {
	t      testing.TB
	front  *net.UDPConn
	server netip.AddrPort

	mu     sync.Mutex
	back   *net.UDPConn
	client netip.AddrPort
	decide func(p packet, toServer bool) action
}

func udpSocket(t testing.TB) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	want(t, err, nil)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func addrOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// relayed connects two ends through a relay, with packets of at most Ethernet's size.
func relayed(t testing.TB, config assoc.Config, decide func(packet, bool) action) (r *relay, client, server assoc.Association) {
	t.Helper()
	config.PathMTU = ethernetMTU
	l := listen(t, "127.0.0.1:0", config)
	r = &relay{t: t, front: udpSocket(t), server: l.socket.localAddr(), decide: decide}
	r.rebind()
	go r.carry(r.front, true)
	config.UDPPort = addrOf(r.front).Port()
	client, server = connect(t, l, loopback, config)
	return r, client, server
}

// rebind gives the client a new port, and forgets the old one.
func (r *relay) rebind() {
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.back
	if r.back = udpSocket(r.t); old != nil {
		_ = old.Close()
	}
	go r.carry(r.back, false)
}

func (r *relay) set(decide func(p packet, toServer bool) action) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.decide = decide
}

func (r *relay) carry(from *net.UDPConn, toServer bool) {
	later := map[int][][]byte{} // by the number of the packet that they follow
	for count, buffer := 0, make([]byte, maxDatagram); ; count++ {
		n, source, err := from.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		r.mu.Lock()
		out, to, f := r.front, r.client, pass
		if toServer {
			out, to, r.client = r.back, r.server, source
		}
		if p, _ := parsePacket(buffer[:n]); r.decide != nil {
			f = r.decide(p, toServer)
		}
		r.mu.Unlock()
		for range f.copies {
			later[count+f.behind] = append(later[count+f.behind], append([]byte(nil), buffer[:n]...))
		}
		for _, b := range later[count] {
			_, _ = out.WriteToUDPAddrPort(b, to)
		}
		delete(later, count)
	}
}

// A script is a peer whose every packet a test writes.
type script struct {
	t      testing.TB
	conn   *net.UDPConn
	to     netip.AddrPort
	header header
	ours   initParams
}

func newScript(t testing.TB, l *listener) *script {
	return &script{
		t: t, conn: udpSocket(t), to: l.socket.localAddr(), header: header{source: 7, destination: l.port},
		ours: initParams{tag: 42, window: 1 << 20, outStreams: 10, inStreams: 10, firstTSN: 1, forwardTSN: true},
	}
}

func (s *script) write(b []byte) {
	s.t.Helper()
	_, err := s.conn.WriteToUDPAddrPort(b, s.to)
	want(s.t, err, nil)
}

// expect returns the next packet that begins with a chunk of the given kind.
func (s *script) expect(kind chunkType) packet {
	s.t.Helper()
	want(s.t, s.conn.SetReadDeadline(time.Now().Add(30*time.Second)), nil)
	for buffer := make([]byte, maxDatagram); ; {
		n, err := s.conn.Read(buffer)
		want(s.t, err, nil)
		if p, ok := parsePacket(buffer[:n]); ok && p.first().kind == kind {
			return p
		}
	}
}

// sendInit sends an INIT with further parameters, and returns the cookie.
func (s *script) sendInit(parameters []byte) []byte {
	s.t.Helper()
	s.header.tag = 0
	s.write(s.header.packet(chunkInit, 0, append(s.ours.value(), parameters...)))
	theirs, cookie, _ := parseInit(s.expect(chunkInitAck).first().value)
	s.header.tag = theirs.tag
	return cookie
}

func (s *script) connect(l *listener, parameters []byte) assoc.Association {
	s.t.Helper()
	cookie := s.sendInit(parameters)
	s.write(s.header.packet(chunkCookieEcho, 0, cookie))
	s.expect(chunkCookieAck)
	return accept(s.t, l)
}

// dataPacket returns a packet with a whole, unordered message.
func dataPacket(h header, number tsn, text string) []byte {
	value := append(be.AppendUint32(nil, uint32(number)), make([]byte, 8)...)
	return h.packet(chunkData, flagBegin|flagEnd|flagUnordered, append(value, text...))
}
