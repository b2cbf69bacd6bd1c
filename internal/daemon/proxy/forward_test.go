package proxy

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/neat-go/neat/policy"
)

func TestForwardRewritesBothHeads(t *testing.T) {
	r, origin := start(t), listen(t, "127.0.0.1:0")
	host := origin.Addr().String()
	client := connect(t, r.address, "POST http://user:pw@"+host+"/a%2fb|c?q=%20 HTTP/1.1\r\nHost: other.test\r\n"+basic("bulk", "secret")+
		"Connection: close, X-Hop, Content-Length\r\nX-Hop: 1\r\nProxy-Connection: keep-alive\r\nTE: trailers\r\nUpgrade: h2c\r\n"+
		"Authorization: kept\r\nContent-Length: 4\r\n\r\nbody"+
		"GET http://other.test/ HTTP/1.1\r\nCookie: private\r\n\r\n")
	check(t, client.CloseWrite())
	server := accept(t, origin)
	equal(t, "request", rest(t, server), "POST /a%2fb|c?q=%20 HTTP/1.1\r\nHost: "+host+"\r\n"+
		"Authorization: kept\r\nConnection: close\r\nContent-Length: 4\r\nVia: 1.1 neat\r\n\r\nbody")
	send(t, server, "HTTP/1.1 200 Fine\r\nConnection: keep-alive, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=5\r\n"+
		"Set-Cookie: a\r\nSet-Cookie: b\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n2\r\nhi\r\n0\r\n\r\n")
	check(t, server.Close())
	equal(t, "response", rest(t, client), "HTTP/1.1 200 Fine\r\nConnection: close\r\n"+
		"Set-Cookie: a\r\nSet-Cookie: b\r\nTransfer-Encoding: chunked\r\nVia: 1.1 neat\r\n\r\n2\r\nhi\r\n0\r\n\r\n")
	r.awaitIdle(t)
}

func TestForwardPassesContinue(t *testing.T) {
	r, origin := start(t), listen(t, "127.0.0.1:0")
	client := connect(t, r.address, "PUT http://"+origin.Addr().String()+" HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n")
	server := accept(t, origin)
	req, err := http.ReadRequest(bufio.NewReader(server))
	check(t, err)
	equal(t, "path", req.RequestURI, "/")
	send(t, server, "HTTP/1.1 100 Continue\r\n\r\n")
	expect(t, client, "HTTP/1.1 100 Continue\r\nVia: 1.1 neat\r\n\r\n")
	send(t, client, "body")
	equal(t, "body", rest(t, req.Body), "body")
}

func TestKeepAliveClientReachesEachHost(t *testing.T) {
	r := start(t)
	transport := &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: r.address})}
	defer transport.CloseIdleConnections()
	payload := string(randomBytes(1 << 20))
	for _, name := range []string{"first", "second"} {
		origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			body, _ := io.ReadAll(req.Body)
			_, _ = w.Write(append([]byte(name), body...))
		}))
		t.Cleanup(origin.Close)
		chunked := io.MultiReader(strings.NewReader(payload))
		resp, err := (&http.Client{Transport: transport}).Post(origin.URL, "", chunked)
		check(t, err)
		equal(t, "the answer is "+name+"'s", rest(t, resp.Body) == name+payload, true)
		check(t, resp.Body.Close())
	}
	transport.CloseIdleConnections()
	r.awaitIdle(t)
}

func TestBothConnectionsAreKeptAlive(t *testing.T) {
	r, origin, other := start(t), listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	request := func(method string, to net.Listener, rest string) (sent, received string) {
		return method + " http://" + to.Addr().String() + "/ HTTP/1.1\r\n" + rest, method + " / HTTP/1.1\r\nHost: " + to.Addr().String() + "\r\n"
	}
	first, wantFirst := request("POST", origin, "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n")
	second, wantSecond := request("HEAD", origin, "\r\n")
	third, wantThird := request("GET", other, "\r\n")
	client := connect(t, r.address, first+second+third)
	server := accept(t, origin)
	const via = "Via: 1.1 neat\r\n\r\n"
	expect(t, server, wantFirst+"Transfer-Encoding: chunked\r\n"+via+"1\r\na\r\n0\r\n\r\n")
	send(t, server, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nSum: 1\r\n\r\n")
	expect(t, client, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n"+via+"2\r\nhi\r\n0\r\nSum: 1\r\n\r\n")
	expect(t, server, wantSecond+via)
	send(t, server, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n")
	expect(t, client, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n"+via)
	equal(t, "what the first server gets of the third request", rest(t, server), "")

	server = accept(t, other)
	expect(t, server, wantThird+via)
	send(t, server, "HTTP/1.1 204 None\r\n\r\n")
	expect(t, client, "HTTP/1.1 204 None\r\n"+via)
	check(t, server.Close())
	equal(t, "what follows the server's close", rest(t, client), "")
	r.awaitIdle(t)
}

func TestAnUploadOutlastsAnEarlyAnswer(t *testing.T) {
	r, origin := newRig(t, ""), listen(t, "127.0.0.1:0")
	var rules atomic.Pointer[policy.Rules]
	r.config.Rules = rules.Load
	request := "PUT http://" + origin.Addr().String() + "/ HTTP/1.1\r\nContent-Length: 4\r\n\r\n"
	client := connect(t, r.serve(t).address, request)
	server := accept(t, origin)
	req, err := http.ReadRequest(bufio.NewReader(server))
	check(t, err)
	send(t, server, "HTTP/1.1 204 Early\r\n\r\n")
	expect(t, client, "HTTP/1.1 204 Early\r\nVia: 1.1 neat\r\n\r\n")
	send(t, client, "body\r\n")
	equal(t, "body", rest(t, req.Body), "body")

	rules.Store(new(policy.Rules))
	send(t, client, request)
	equal(t, "what the old flow carries under new rules", rest(t, server), "")
	expect(t, accept(t, origin), "PUT / ")
}

func TestBadResponseIsABadGateway(t *testing.T) {
	r, origin := start(t), listen(t, "127.0.0.1:0")
	for _, answer := range []string{"", "SSH-2.0\r\n\r\n", "HTTP/1.1 407 Pay\r\n\r\n",
		"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", "HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", maxHead+8192)} {
		client := connect(t, r.address, "GET http://"+origin.Addr().String()+"/ HTTP/1.1\r\n\r\n")
		server := accept(t, origin)
		_, err := readHead(bufio.NewReader(server))
		check(t, err)
		_, _ = io.WriteString(server, answer) // the proxy may stop reading
		check(t, server.Close())
		status, _, _ := response(t, client)
		equal(t, "status", status, http.StatusBadGateway)
		check(t, client.Close())
	}
	r.awaitIdle(t)
}

func TestCutResponseIsAReset(t *testing.T) {
	r, origin := start(t), listen(t, "127.0.0.1:0")
	client := connect(t, r.address, "GET http://"+origin.Addr().String()+"/ HTTP/1.0\r\n\r\n")
	server := accept(t, origin)
	expect(t, server, "GET / HTTP/1.0\r\n")
	send(t, server, "HTTP/1.0 200 OK\r\n\r\npart")
	expect(t, client, "HTTP/1.0 200 OK\r\n")
	reset(server)
	expectReset(t, client)
}

func TestForwardLeavesEndToEndFieldsAndTheQuery(t *testing.T) {
	r, origin := start(t), listen(t, "127.0.0.1:0")
	host := origin.Addr().String()
	const fields = "Forwarded: for=a\r\nUser-Agent: b\r\nVia: 1.0 c\r\n"
	connect(t, r.address, "GET http://"+host+"//a?z=1;y=%zz&x HTTP/1.1\r\n"+fields+
		"X-Forwarded-For: d\r\nX-Forwarded-Host: e\r\nConnection: Upgrade, X-Forwarded-Host\r\nUpgrade: \xff\r\n\r\n")
	expect(t, accept(t, origin), "GET //a?z=1;y=%zz&x HTTP/1.1\r\nHost: "+host+"\r\n"+fields+"Via: 1.1 neat\r\nX-Forwarded-For: d\r\n\r\n")
}

// respond returns a client whose request has reached a server that has sent text.
func (r *rig) respond(t *testing.T, text string) (client, server *net.TCPConn) {
	t.Helper()
	origin := listen(t, "127.0.0.1:0")
	client = connect(t, r.address, "GET http://"+origin.Addr().String()+"/ HTTP/1.1\r\n\r\n")
	server = accept(t, origin)
	_, err := readHead(bufio.NewReader(server))
	check(t, err)
	send(t, server, text)
	return client, server
}

func TestResponseStreamsWithItsFraming(t *testing.T) {
	r := start(t)
	const via = "Via: 1.1 neat\r\n\r\n"
	for sent, want := range map[string]string{
		"HTTP/1.1 103 Hints\r\nConnection: X-Hop\r\nX-Hop: 1\r\n\r\n":                 "HTTP/1.1 103 Hints\r\n" + via,
		"HTTP/1.1 200 OK\r\nConnection: close, X-Hop\r\nX-Hop: 1\r\n\r\npart":         "HTTP/1.1 200 OK\r\nConnection: close\r\n" + via + "part",
		"HTTP/1.1 200 OK\r\nConnection: Content-Length\r\nContent-Length: 9\r\n\r\na": "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n" + via + "a",
		"HTTP/1.1 200 OK\r\nPragma: no-cache\r\nContent-Length: 0\r\n\r\n":            "HTTP/1.1 200 OK\r\nContent-Length: 0\r\nPragma: no-cache\r\n" + via,
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: Sum\r\n\r\n0\r\nSum: 1\r\n\r\n": "HTTP/1.1 200 OK\r\nTrailer: Sum\r\n" +
			"Transfer-Encoding: chunked\r\n" + via + "0\r\nSum: 1\r\n\r\n",
		"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n": "HTTP/1.0 200 OK\r\nConnection: close\r\n" +
			"Transfer-Encoding: chunked\r\nVia: 1.0 neat\r\n\r\n1\r\na\r\n",
	} {
		client, _ := r.respond(t, sent)
		expect(t, client, want)
	}
}

func TestResponseThatEndsEarlyIsAReset(t *testing.T) {
	r := start(t)
	for _, text := range []string{"Content-Length: 9\r\n\r\npart", "Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n"} {
		client, server := r.respond(t, "HTTP/1.1 200 OK\r\n"+text)
		check(t, server.Close())
		expectReset(t, client)
	}
}

func TestBytesAfterAResponseEndBothConnections(t *testing.T) {
	client, _ := start(t).respond(t, "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\naHTTP/1.1 200 Unasked\r\n\r\n")
	equal(t, "response", rest(t, client), "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nVia: 1.1 neat\r\n\r\na")
}

func FuzzResponseHead(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nConnection: a\r\nA: b\r\n c\r\n\r\n")
	f.Add("HTTP/1.1 204 None\r\n\r\n")
	f.Add("HTTP/1.0 103\nLink: x\n\n")
	f.Fuzz(func(t *testing.T, input string) {
		text, err := readHead(bufio.NewReader(strings.NewReader(input)))
		if err != nil {
			return
		}
		var out bytes.Buffer
		f := forwarder{client: &out, origin: bufio.NewReader(bytes.NewReader(text)), keep: true, send: func(*http.Request) {}}
		_, _ = f.forward(httptest.NewRequest(http.MethodGet, "http://a.test/", nil))
		if head := out.String(); head != "" {
			equal(t, "where the head ends", strings.Index(head, "\r\n\r\n"), len(head)-4)
			equal(t, "closes", strings.Contains(head, "\r\nConnection: close\r\n"), f.response != nil && f.response.Close)
		}
	})
}
