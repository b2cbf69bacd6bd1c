package proxy

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	xproxy "golang.org/x/net/proxy"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestEveryKindOfAddress(t *testing.T) {
	for host, bind := range map[string]string{"127.0.0.1": "127.0.0.1:0", "[::1]": "[::1]:0", "localhost": "127.0.0.1:0"} {
		t.Run(host, func(t *testing.T) {
			r, origin := start(t), listen(t, bind)
			target := fmt.Sprint(host, ":", addrPort(origin.Addr()).Port())

			dialer, err := xproxy.SOCKS5("tcp", r.address, nil, nil)
			check(t, err)
			conn, err := dialer.Dial("tcp", target)
			send(t, adopt(t, conn, err), "by SOCKS")
			expect(t, accept(t, origin), "by SOCKS")

			expect(t, connect(t, r.address, httpConnect(target, "")+"by HTTP"), established)
			expect(t, accept(t, origin), "by HTTP")
		})
	}
}

func TestPipelinedBytesAndHalfCloseSurviveTheDial(t *testing.T) {
	for _, size := range []int{0, 5, 20_000} {
		for _, protocol := range []string{"SOCKS", "HTTP"} {
			t.Run(fmt.Sprint(protocol, size), func(t *testing.T) {
				r, origin := newRig(t, ""), listen(t, "127.0.0.1:0")
				dials, release := r.holdDials()
				hello, payload := httpConnect(origin.Addr().String(), ""), string(randomBytes(size))
				if protocol == "SOCKS" {
					hello = socksLogin("", "") + socksConnect(origin.Addr().String())
				}
				client := connect(t, r.serve(t).address, hello+payload)
				check(t, client.CloseWrite())
				receive(t, dials)
				time.Sleep(20 * time.Millisecond) // for the half-close to be noticed
				release()
				server := accept(t, origin)
				equal(t, "the payload is whole", rest(t, server) == payload, true)
				send(t, server, "reply")
				check(t, server.Close())
				want := established
				if protocol == "SOCKS" {
					want = "\x05\x02\x01\x00" + "\x05\x00" + socksConnect(server.RemoteAddr().String())[2:]
				}
				equal(t, "answer", rest(t, client), want+"reply")
			})
		}
	}
}

func TestCredentials(t *testing.T) {
	const refused = api.Profile("")
	for _, c := range []struct {
		required, user, password string
		want                     api.Profile
	}{
		{"", "", "", api.Default},
		{"", "BULK", "ignored", api.Bulk},
		{"", "Low_Latency", "", api.LowLatency},
		{"", "scavanger", "", refused},
		{"se:cret", "", "se:cret", api.Default},
		{"se:cret", "default", "se:cret", api.Default},
		{"se:cret", "bulk", "se:cret", api.Bulk},
		{"se:cret", "alice", "se:cret", refused},
		{"se:cret", "bulk", "se:cre", refused},
		{"se:cret", "bulk", "", refused},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			r, target := newRig(t, ""), listen(t, "127.0.0.1:0").Addr().String()
			r.config.Password = c.required
			r.serve(t)
			bySOCKS := connect(t, r.address, socksLogin(c.user, c.password)+socksConnect(target))
			byHTTP := connect(t, r.address, httpConnect(target, basic(c.user, c.password)))
			if c.want == refused {
				equal(t, "SOCKS", rest(t, bySOCKS), "\x05\x02\x01\x01")
				status, header, body := response(t, byHTTP)
				equal(t, "status", status, http.StatusProxyAuthRequired)
				equal(t, "challenged", strings.HasPrefix(header.Get("Proxy-Authenticate"), "Basic "), true)
				equal(t, "the remedy is named", strings.Contains(body, "default"), true)
				equal(t, "flows", len(r.list()), 0)
				return
			}
			expect(t, bySOCKS, "\x05\x02\x01\x00\x05\x00")
			expect(t, byHTTP, established)
			equal(t, "flows", len(r.list()), 2)
			for _, flow := range r.list() {
				equal(t, "profile", flow.Profile, string(c.want))
			}
		})
	}
}

func TestAnAccountsNameIsNoIntent(t *testing.T) {
	r, target := start(t), listen(t, "127.0.0.1:0").Addr().String()
	expect(t, connect(t, r.address, socksLogin("alice", "")+socksConnect(target)), "\x05\x02\x01\x00\x05\x00")
	equal(t, "with a password", rest(t, connect(t, r.address, socksLogin("alice", "x")+socksConnect(target))), "\x05\x02\x01\x01")
}

func TestPasswordCannotBeLeftOut(t *testing.T) {
	r, target := newRig(t, ""), listen(t, "127.0.0.1:0").Addr().String()
	r.config.Password = "secret"
	equal(t, "SOCKS", rest(t, connect(t, r.serve(t).address, socksGreeting+socksConnect(target))), "\x05\xff")
	for _, request := range []string{
		httpConnect(target, ""),
		httpConnect(target, "Proxy-Authorization: Bearer secret\r\n"),
		"GET http://" + target + "/ HTTP/1.1\r\n\r\n",
	} {
		status, _, _ := response(t, connect(t, r.address, request))
		equal(t, request, status, http.StatusProxyAuthRequired)
	}
}

func TestBadRequests(t *testing.T) {
	r := newRig(t, "")
	r.config.Dial = func(_ context.Context, _ peer.Identity, address string, _ ...api.Option) (*engine.Flow, error) {
		t.Errorf("dialled %q", address)
		return nil, errors.ErrUnsupported
	}
	r.serve(t)
	for _, c := range [][2]string{
		{"\x04\x01\x00\x50\x7f\x00\x00\x01\x00", "\x00\x5b"},
		{"\x05\x00", "\x05\xff"},
		{"\x05\x01\x01", "\x05\xff"},
		{"\x05\x01\x02\x05\x00\x00", "\x05\x02\x01\x01"},
		{socksGreeting + "\x04\x01\x00\x01", "\x05\x00\x05\x01"},
		{socksGreeting + "\x05\x02\x00\x01\x7f\x00\x00\x01\x00\x50", "\x05\x00\x05\x07"},
		{socksGreeting + "\x05\x03\x00\x01\x7f\x00\x00\x01\x00\x50", "\x05\x00\x05\x07"},
		{socksGreeting + "\x05\x01\x00\x09", "\x05\x00\x05\x08"},
		{socksGreeting + socksConnect(":80"), "\x05\x00\x05\x01"},
		{socksGreeting + socksConnect("a\x1b\n.test:80"), "\x05\x00\x05\x01"},
		{socksGreeting + socksConnect("a.test:0"), "\x05\x00\x05\x01"},
		{"\x16\x03\x01", "HTTP/1.1 400"},
		{"HELLO\r\n\r\n", "HTTP/1.1 400"},
		{"PRI * HTTP/2.0\r\n\r\n", "HTTP/1.1 400"},
		{"GET / HTTP/1.1\r\nHost: a.test\r\n\r\n", "HTTP/1.1 400"},
		{"GET http:///path HTTP/1.1\r\n\r\n", "HTTP/1.1 400"},
		{"GET https://a.test/ HTTP/1.1\r\n\r\n", "HTTP/1.1 501"},
		{"PUT http://a.test/ HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", "HTTP/1.1 400"},
		{httpConnect("a.test", ""), "HTTP/1.1 400"},
		{httpConnect(":80", ""), "HTTP/1.1 400"},
		{httpConnect("a.test:65536", ""), "HTTP/1.1 400"},
		{httpConnect("a.test:80", "X: "+strings.Repeat("x", maxHead+8192)), "HTTP/1.1 431"},
	} {
		if got := rest(t, connect(t, r.address, c[0])); !strings.HasPrefix(got, c[1]) {
			t.Errorf("%.60q got %.60q, want %q", c[0], got, c[1])
		}
	}
}

// wantRefusal asks for target in both protocols.
func wantRefusal(t *testing.T, r *rig, target string, reply byte, status int, cause string) {
	t.Helper()
	equal(t, "SOCKS reply", rest(t, connect(t, r.address, socksGreeting+socksConnect(target))),
		"\x05\x00\x05"+string(reply)+"\x00\x01\x00\x00\x00\x00\x00\x00")
	got, header, body := response(t, connect(t, r.address, httpConnect(target, "")))
	equal(t, "status", got, status)
	equal(t, "type", header.Get("Content-Type"), "text/plain; charset=utf-8")
	if !strings.Contains(body, cause) || !strings.Contains(header.Get("Proxy-Status"), cause) || strings.Count(body, "\n") != 1 {
		t.Errorf("want %q in one line, got %q and %q", cause, body, header)
	}
}

func TestFailedDials(t *testing.T) {
	attempts := func(causes ...error) error {
		failure := &api.Error{Op: "dial", Address: "a.test:80"}
		for _, cause := range causes {
			failure.Attempts = append(failure.Attempts, api.Attempt{Err: cause})
		}
		return failure
	}
	for _, c := range []struct {
		err    error
		reply  byte
		status int
		cause  string
	}{
		{attempts(syscall.ENETUNREACH), 3, 502, "unreachable"},
		{attempts(syscall.EHOSTUNREACH), 4, 502, "no route"},
		{attempts(syscall.ENETUNREACH, syscall.ECONNREFUSED), 5, 502, "refused"},
		{attempts(syscall.ETIMEDOUT), 6, 504, "timed out"},
		{attempts(syscall.EMFILE), 1, 503, "open files"},
		{&api.Error{Err: &net.DNSError{Err: "no such host", IsNotFound: true}}, 4, 502, "no such host"},
		{hosting.ErrForbidden, 2, 403, ""},
		{flows.ErrTooMany, 1, 503, "limit"},
		{errors.New("odd\r\nSet-Cookie: x"), 1, 502, "odd"},
	} {
		r := newRig(t, "")
		r.config.Dial = func(context.Context, peer.Identity, string, ...api.Option) (*engine.Flow, error) { return nil, c.err }
		wantRefusal(t, r.serve(t), "a.test:80", c.reply, c.status, c.cause)
	}
}

func TestDenialByPolicy(t *testing.T) {
	r := newRig(t, `{"uid": "closed", "properties": {"remote_ip": {"value": "127.0.0.9", "precedence": 2}}}`)
	wantRefusal(t, r.serve(t), listen(t, "127.0.0.1:0").Addr().String(), 2, 403, "test.policy")
}

func TestRefusedConnection(t *testing.T) {
	// A port that is in use, so that nothing else can listen on it.
	used := connect(t, listen(t, "127.0.0.1:0").Addr().String(), "").LocalAddr()
	wantRefusal(t, start(t), used.String(), 5, 502, "refused")
}

func TestDialTimesOut(t *testing.T) {
	r := newRig(t, "")
	r.dialTimeout = time.Millisecond
	r.config.Dial = func(ctx context.Context, _ peer.Identity, _ string, _ ...api.Option) (*engine.Flow, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	wantRefusal(t, r.serve(t), "a.test:80", 6, 504, "deadline")
}

func TestLoopIsRefused(t *testing.T) {
	r := start(t)
	_, port, _ := net.SplitHostPort(r.address)
	for _, host := range []string{"127.0.0.1", "localhost", "0.0.0.0", "::ffff:127.0.0.1"} {
		wantRefusal(t, r, net.JoinHostPort(host, port), 2, 403, "itself")
	}
}

func TestHangingUpCancelsTheDial(t *testing.T) {
	for name, disconnect := range map[string]func(*net.TCPConn){"close": func(c *net.TCPConn) { c.Close() }, "reset": reset} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "")
			dials, _ := r.holdDials()
			client := connect(t, r.serve(t).address, httpConnect("a.test:80", "")+"early")
			ctx := receive(t, dials)
			disconnect(client)
			receive(t, ctx.Done())
			equal(t, "cause", ctx.Err(), context.Canceled)
			r.awaitIdle(t)
		})
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(socksGreeting+socksConnect("[::1]:80")+"data", "")
	f.Add(socksLogin("bulk", "secret")+socksConnect("a.test:80"), "secret")
	f.Add(httpConnect("[fe80::1%25lo]:443", basic("", "secret")), "secret")
	f.Add("POST http://a.test?q HTTP/1.1\r\nTransfer-Encoding: chunked\r\n"+basic("", "")+"\r\n1\r\na\r\n0\r\n\r\n", "")
	f.Fuzz(func(t *testing.T, input, password string) {
		in := bufio.NewReader(iotest.OneByteReader(strings.NewReader(input)))
		p, r, err := readRequest(in, io.Discard, password)
		if why, ok := errors.AsType[*refusal](err); ok {
			if answer := p.refused(why); answer[0] == 'H' && !strings.HasPrefix(input, "HEAD ") {
				_, _, body := response(t, bytes.NewReader(answer))
				equal(t, "body", body, why.text+"\n")
			}
		}
		if err != nil {
			return
		}
		if host, _, err := net.SplitHostPort(r.address); err != nil || !validHost(host) {
			t.Fatalf("address %q: %v", r.address, err)
		}
		if r.forward == nil {
			return
		}
		var sent bytes.Buffer
		f := forwarder{client: io.Discard, origin: bufio.NewReader(http.NoBody), keep: true, send: func(req *http.Request) {
			err = writeRequest(&sent, req, in)
		}}
		if _, _ = f.forward(r.forward); err != nil {
			return
		}
		in = bufio.NewReader(&sent)
		req, err := http.ReadRequest(in)
		check(t, err)
		rest(t, req.Body)
		equal(t, "what follows the request", rest(t, in), "")
		equal(t, "credentials", req.Header.Get("Proxy-Authorization"), "")
	})
}

func TestSilentClientTimesOut(t *testing.T) {
	r := newRig(t, "")
	r.handshakeTimeout = 20 * time.Millisecond
	r.serve(t)
	for _, text := range []string{"", "\x05", "CONNECT a.test:80 HTTP/1.1\r\n"} {
		if _, err := connect(t, r.address, text).Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("after %q: %v", text, err)
		}
	}
}

func TestSOCKSNamesTheAddressOfAnSCTPFlow(t *testing.T) {
	r := newRig(t, "")
	dial := r.config.Dial
	r.config.Dial = func(ctx context.Context, caller peer.Identity, address string, _ ...api.Option) (*engine.Flow, error) {
		return dial(ctx, caller, address, api.WithTransports(api.SCTPOverUDP))
	}
	origin, err := api.Listen(t.Context(), "127.0.0.1:0", api.WithTransports(api.SCTPOverUDP))
	check(t, err)
	defer origin.Close()
	client := connect(t, r.serve(t).address, "\x05\x01\x00"+socksConnect(origin.Addr().String()))
	expect(t, client, "\x05\x00"+"\x05\x00\x00\x01\x7f\x00\x00\x01")
}
