package api

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/policy"
)

func TestAskedForSecurityIsOnAtBothEnds(t *testing.T) {
	for _, transport := range []Transport{TCP, MPTCP} {
		t.Run(string(transport), func(t *testing.T) {
			if transport == MPTCP {
				needMPTCP(t)
			}
			config := clientTLS("h2", "neat")
			client, server := pair(t, with(WithTLS(config), WithTransports(transport)), with(WithTLS(serverTLS("neat"))))
			exchange(t, client, server)
			for _, report := range []Report{client.Report(), server.Report()} {
				equal(t, "transport", report.Transport, transport)
				equal(t, "ALPN", report.TLS.NegotiatedProtocol, "neat")
			}
			equal(t, "the caller's ServerName", config.ServerName, "")
		})
	}
}

func TestSecurityThatCannotBeHadFailsTheCall(t *testing.T) {
	mentions(t, dialError(t, "127.0.0.1:9", WithTLS(nil), WithTransports(UDP)), "TLS needs")
	security := required("security", policy.Bool(true))
	for _, options := range [][]Option{{WithTLS(serverTLS()), WithTransports(UDP)}, {WithTLS(nil)}, {security}} {
		_, err := Listen(t.Context(), anyPort, options...)
		mentions(t, err, "TLS")
	}
	l := listen(t, anyPort, WithTLS(serverTLS()), WithTransports(TCP, UDP))
	equal(t, "transports", len(l.Transports()), 1)

	plain := listenPlain(t, anyPort)
	for _, option := range []Option{WithTLS(nil), security, rule(t, `"security": {"value": true}`)} {
		wait := background(t, func() error {
			conn, err := plain.Accept()
			if err == nil {
				_, err = io.WriteString(own(t, conn), "220 in the clear\r\n")
			}
			return err
		})
		mentions(t, dialError(t, plain.Addr().String(), option), "TLS handshake")
		wait()
	}
}

func TestWrongNameAuthorityOrProtocolFails(t *testing.T) {
	l := listen(t, anyPort, WithTLS(serverTLS("neat")))
	misnamed := clientTLS()
	misnamed.ServerName = "other.test"
	if _, ok := errors.AsType[x509.HostnameError](dialError(t, l.Addr().String(), WithTLS(misnamed))); !ok {
		t.Error("the wrong name gave no HostnameError")
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](dialError(t, l.Addr().String(), WithTLS(nil))); !ok {
		t.Error("an unknown authority gave no CertificateVerificationError")
	}
	mentions(t, dialError(t, l.Addr().String(), WithTLS(clientTLS("h2"))), "no application protocol")
	// None of them reaches Accept, or stops it.
	exchange(t, dial(t, l.Addr().String(), WithTLS(clientTLS())), accept(t, l))
}

func TestTLSHalfCloseReachesBothLayers(t *testing.T) {
	l := listenPlain(t, anyPort)
	var raw net.Conn
	var server *tls.Conn
	wait := background(t, func() (err error) {
		if raw, err = l.Accept(); err != nil {
			return err
		}
		server = tls.Server(own(t, raw), serverTLS())
		return server.Handshake()
	})
	client := dial(t, l.Addr().String(), WithTLS(clientTLS()))
	wait()
	check(t, client.CloseWrite())
	for _, layer := range []net.Conn{server, raw} {
		_, err := layer.Read(make([]byte, 1))
		wantIs(t, err, io.EOF)
	}
	send(t, server, client, "the reply")
}

func TestAddressThatStallsInTheTLSHandshakeDoesNotWin(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		good := serve(t, n, netip.AddrPortFrom(netem.ServerIPv4, 443).String(), WithTLS(serverTLS()))
		stalling := serve(t, n, netip.AddrPortFrom(netem.ServerIPv6, 443).String())
		// The delay keeps IPv6 first, however late its look-up returns.
		check(t, n.Paths[0].SetLink(netem.Link{RTT: 200 * time.Millisecond}))
		flow := dial(t, netem.ServerName+":443", WithTLS(clientTLS()))
		equal(t, "the winner", flow.RemoteAddr().String(), good.Addr().String())
		equal(t, "attempts", len(flow.Report().Attempts), 2)
		hello, err := io.ReadAll(accept(t, stalling)) // ends because the loser is closed
		check(t, err)
		equal(t, "the loser began its handshake", len(hello) > 0, true)
	})
}

func TestSilentClientsDoNotBlockATLSListener(t *testing.T) {
	l := listen(t, anyPort, WithTLS(serverTLS()))
	var silent []net.Conn
	for range 20 {
		silent = append(silent, dialPlain(t, "tcp", l.Addr().String()))
	}
	exchange(t, dial(t, l.Addr().String(), WithTLS(clientTLS())), accept(t, l))
	// The first is still waiting, so it did not have to time out.
	check(t, silent[0].SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	_, err := silent[0].Read(make([]byte, 1))
	wantIs(t, err, os.ErrDeadlineExceeded)
	check(t, l.Close())
	_, err = silent[1].Read(make([]byte, 1))
	wantIs(t, err, io.EOF)
}
