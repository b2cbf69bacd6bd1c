package api

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/policy"
)

func TestUpdateAddsToTheIntent(t *testing.T) {
	rules := files(t,
		"large.policy", `{"match": {"flow_size_bytes": {"value": 9}}, "properties": {"profile": {"value": "scavenger"}}}`,
		"huge.policy", `{"match": {"flow_size_bytes": {"value": 99}}, "properties": [[]]}`)
	client, server := pair(t, with(rules), nil)
	check(t, client.Update(required("so/IPPROTO_TCP/TCP_KEEPIDLE", policy.Number(77))))
	check(t, client.Update(WithSize(9)))
	mentions(t, client.Update(WithSize(99)), "huge.policy")
	mentions(t, client.Update(WithSize(-1)), "negative")
	for _, fixed := range with(WithTLS(nil), WithTransports(UDP), WithResolver(new(net.Resolver)), rules) {
		mentions(t, client.Update(fixed), "fixed by the dial")
	}
	equal(t, "TCP_KEEPIDLE", tcpOption(t, client, unix.TCP_KEEPIDLE), 77)
	equal(t, "controller", client.Report().Controller, "tide")
	exchange(t, client, server)
	check(t, client.Close())
	wantIs(t, client.Update(), net.ErrClosed)
}

func TestAbortResetsAPlainPeer(t *testing.T) {
	for name, option := range map[string]Option{"TCP": {}, "scavenger": WithProfile(Scavenger), "TLS": WithTLS(clientTLS())} {
		t.Run(name, func(t *testing.T) {
			l := listenPlain(t, anyPort)
			if name == "TLS" {
				l = tls.NewListener(l, serverTLS())
			}
			ended := make(chan error, 1)
			go func() {
				conn, err := l.Accept()
				if err == nil {
					defer conn.Close()
					_, err = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn})
				}
				ended <- err
			}()
			flow := dial(t, l.Addr().String(), option)
			send(t, flow, flow, "ping")
			check(t, flow.Abort())
			wantIs(t, <-ended, syscall.ECONNRESET)
			wantIs(t, flow.Abort(), net.ErrClosed)
			equal(t, "bytes written", flow.Stats().BytesWritten, 4)
		})
	}
}

func TestWaitReadableTakesNothingFromRead(t *testing.T) {
	tcp := with(WithTransports(TCP))
	client, server := pair(t, tcp, tcp)
	check(t, client.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	wantIs(t, client.WaitReadable(), os.ErrDeadlineExceeded)
	check(t, client.SetReadDeadline(time.Now().Add(testTimeout)))

	wait := background(t, client.WaitReadable)
	_, err := server.Write([]byte("x"))
	check(t, err)
	wait()
	check(t, client.WaitReadable())
	n, _ := client.Read(make([]byte, 9))
	equal(t, "bytes read", n, 1)

	check(t, server.Abort())
	check(t, client.WaitReadable())
	_, err = client.Read(make([]byte, 9))
	wantIs(t, err, syscall.ECONNRESET)
	check(t, client.Close())
	wantIs(t, client.WaitReadable(), net.ErrClosed)
}
