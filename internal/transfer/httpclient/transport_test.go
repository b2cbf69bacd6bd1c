package httpclient

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parse(t testing.TB, text string, base *url.URL) *url.URL {
	t.Helper()
	u, err := ParseURL(text, base)
	check(t, err)
	return u
}

func fetch(t *testing.T, transport *Transport, address string) (string, error) {
	t.Helper()
	resp, err := transport.RoundTrip((&http.Request{Method: http.MethodGet, URL: parse(t, address, nil), Header: http.Header{}}).WithContext(t.Context()))
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	content, err := io.ReadAll(resp.Body)
	return string(content), err
}

// scripted returns a transport whose peer reads a request's head, or else a given number of
// bytes, before each answer.
func scripted(t *testing.T, heard *string, steps ...step) *Transport {
	return &Transport{Dial: func(_ context.Context, address string, _ *tls.Config) (net.Conn, string, error) {
		near, far := net.Pipe()
		*heard = address + " "
		done := make(chan struct{})
		t.Cleanup(func() { <-done })
		go func() {
			defer close(done)
			defer far.Close()
			in := bufio.NewReader(far)
			for _, s := range steps {
				request := make([]byte, s.bytes)
				_, _ = io.ReadFull(in, request)
				if *heard += string(request); s.bytes == 0 {
					for ; ; *heard += "|" {
						line, _ := in.ReadString('\n')
						*heard += strings.TrimSpace(line)
						if next, _ := in.Peek(2); len(next) < 2 || string(next) == "\r\n" {
							break
						}
					}
				}
				_, _ = io.WriteString(far, s.answer)
			}
		}()
		return near, "", nil
	}}
}

type step struct {
	bytes  int
	answer string
}

var hello = step{answer: "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"}

func TestURLsKeepTheirEscapes(t *testing.T) {
	base := parse(t, "http://a.test/x%2Fy/z?q", nil)
	for text, want := range map[string]string{
		"/o/2030%2Fyear end.pdf":   "http://a.test/o/2030%2Fyear%20end.pdf",
		"100%.txt?a b=%zz#top":     "http://a.test/x%2Fy/100%.txt?a%20b=%zz",
		"../%7e|{a}^[b]\\%2e":      "http://a.test/%7e|{a}^[b]\\%2e",
		"/a//b/./c/..":             "http://a.test/a//b/",
		"/ü\xff?ü":                 "http://a.test/%C3%BC%FF?%C3%BC",
		"?":                        "http://a.test/x%2Fy/z?",
		"HTTPS://Müller.test:443":  "https://xn--mller-kva.test/",
		"//[fe80::1%25eth0]:8//b ": "http://[fe80::1]:8//b",
	} {
		u := parse(t, text, base)
		if got := u.Scheme + "://" + hostHeader(u) + Target(u); got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}

func FuzzURL(f *testing.F) {
	f.Add("http://a\\b:c@d@e:1/%2f ?\r\n#")
	base := parse(f, "http://a.test/b/c", nil)
	f.Fuzz(func(t *testing.T, text string) {
		u, err := ParseURL(text, base)
		if err == nil && strings.ContainsAny(Target(u)+hostHeader(u), " \r\n\x00") {
			t.Errorf("%q would break the request: %q at %q", text, Target(u), hostHeader(u))
		}
	})
}

const chunks = "\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n"

var oddAnswers = []string{
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\ntransfer-encoding: Chunked" + chunks,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: identity, chunked,chunked" + chunks,
	"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked" + chunks,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: identity\r\nContent-Length: 5\r\n\r\nhello, and more",
	"HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200\nX: " + strings.Repeat("x", 10_000) + "\n\nhello",
}

func TestServersThatBendTheRules(t *testing.T) {
	for _, answer := range oddAnswers {
		if got, err := fetch(t, scripted(t, new(string), step{answer: answer}), "http://127.0.0.1/"); got != "hello" || err != nil {
			t.Errorf("%.80q gives %q, %v", answer, got, err)
		}
	}
}

func FuzzResponse(f *testing.F) {
	for _, answer := range oddAnswers {
		f.Add(answer)
	}
	f.Fuzz(func(t *testing.T, answer string) {
		resp, err := readResponse(bufio.NewReader(strings.NewReader(answer)), nil)
		if err != nil {
			return
		}
		defer resp.Body.Close()
		if content, _ := io.ReadAll(resp.Body); resp.StatusCode < http.StatusOK || len(content) > len(answer) {
			t.Errorf("%q gives status %d and %q", answer, resp.StatusCode, content)
		}
	})
}

func TestAServerThatRefusesHTTP2(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, r.Proto)
	}))
	server.EnableHTTP2, server.TLS = true, &tls.Config{NextProtos: []string{HTTP2, HTTP1}}
	server.StartTLS()
	defer server.Close()
	config := &tls.Config{RootCAs: server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
	if got, err := fetch(t, &Transport{TLS: config}, server.URL); got != "HTTP/1.1" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestProxies(t *testing.T) {
	t.Setenv("no_proxy", "")
	t.Setenv("NO_PROXY", "")
	const request = "GET /a%2F HTTP/1.1|Host: files.test"
	for proxy, c := range map[string]struct {
		steps []step
		want  string
	}{
		`CORP\me:p@ss%21%@proxy.test:1`: {nil, "proxy.test:1 GET http://files.test/a%2F HTTP/1.1|Host: files.test|Proxy-Authorization: Basic Q09SUFxtZTpwQHNzISU="},
		"socks4a://me@proxy.test":       {[]step{{22, "\x00\x5a\x00\x00\x00\x00\x00\x00"}}, "proxy.test:1080 \x04\x01\x00\x50\x00\x00\x00\x01me\x00files.test\x00" + request},
		"socks5h://proxy.test:1": {
			[]step{{3, "\x05\x00"}, {17, "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00"}},
			"proxy.test:1 \x05\x01\x00\x05\x01\x00\x03\x0afiles.test\x00\x50" + request,
		},
	} {
		t.Setenv("http_proxy", proxy)
		var heard string
		if got, err := fetch(t, scripted(t, &heard, append(c.steps, hello)...), "http://files.test/a%2F"); got != "hello" || err != nil || heard != c.want {
			t.Errorf("%s: got %q, %v, after %q", proxy, got, err, heard)
		}
	}
}

func TestProxyVariables(t *testing.T) {
	t.Setenv("http_proxy", "")
	t.Setenv("HTTP_PROXY", "")
	t.Setenv("all_proxy", "socks5://all.test:1")
	t.Setenv("no_proxy", "exempt.test, .Dotted.test. müller.test,10.0.0.0/8")
	for _, c := range []struct{ setting, url, want string }{
		{"proxy.test:1", "https://files.test", "http://proxy.test:1/"},
		{"proxy.test:1", "http://files.test", "socks5://all.test:1/"},
		{"proxy.test:1", "https://a.exempt.test.", "direct"},
		{"proxy.test:1", "https://dotted.test", "direct"},
		{"proxy.test:1", "https://xn--mller-kva.test", "direct"},
		{"proxy.test:1", "https://10.1.2.3", "direct"},
		{"proxy.test:1", "https://127.0.0.1", "direct"},
		{"http://proxy.test:port", "https://files.test", "error"},
		{"ftp://proxy.test:1", "https://files.test", "error"},
	} {
		t.Setenv("https_proxy", c.setting)
		got := "direct"
		if proxy, err := proxyFor(parse(t, c.url, nil)); err != nil {
			got = "error"
		} else if proxy != nil {
			got = proxy.String()
		}
		if got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
