package proxy

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// maxHead bounds the head of a request or a response. Cookies can be large.
const maxHead = 64 << 10

var errHeadTooLarge = fmt.Errorf("its head is over %d KiB", maxHead>>10)

// httpProxy is one HTTP handshake: a CONNECT, or a request for an http:// URL.
type httpProxy struct {
	method string
}

func (h *httpProxy) read(in *bufio.Reader, _ io.Writer, password string) (r request, err error) {
	// A TLS client would otherwise wait for the end of a line that never comes.
	if first, _ := in.Peek(1); len(first) == 1 && (first[0] < 'A' || first[0] > 'Z') {
		return r, refusef(malformed, "this is neither SOCKS5 nor HTTP; name the proxy as socks5h:// or http://")
	}
	head, err := readHead(in)
	if errors.Is(err, errHeadTooLarge) {
		return r, refusef(tooLarge, "bad request: %v; send fewer headers", err)
	} else if err != nil {
		return r, err
	}
	// The parser gets only the head, since it would read beyond the body.
	req, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(head)))
	if err != nil || req.ProtoMajor != 1 {
		// The parser's message would quote the line, which may hold a secret.
		return r, refusef(malformed, "this is no valid HTTP/1 request; send CONNECT host:port, or ask for an http:// URL")
	}
	h.method = req.Method
	if r.address, err = httpTarget(req); err != nil {
		return r, err
	}
	if req.Method != http.MethodConnect {
		r.forward = req
	}
	if r.login = req.Header.Get("Proxy-Authorization"); r.login == "" {
		r.anonymous = req
	}
	r.intent, err = httpLogin(r.login, password)
	return r, err
}

// readHead reads up to and including the first empty line.
func readHead(in *bufio.Reader) ([]byte, error) {
	var head []byte
	for {
		part, err := in.ReadSlice('\n')
		head = append(head, part...)
		switch {
		case len(head) > maxHead:
			return nil, errHeadTooLarge
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return nil, err
		case bytes.HasSuffix(head, []byte("\n\r\n")), bytes.HasSuffix(head, []byte("\n\n")):
			return head, nil
		}
	}
}

func httpTarget(req *http.Request) (string, error) {
	switch {
	case req.Method == http.MethodConnect:
		host, port, err := net.SplitHostPort(req.RequestURI)
		if err != nil {
			return "", refusef(malformed, "CONNECT needs host:port, or [IPv6]:port")
		}
		return joinTarget(strings.Replace(host, "%25", "%", 1), port) // a zone is escaped as in a URL
	case req.URL.Scheme == "http":
		return joinTarget(req.URL.Hostname(), cmp.Or(req.URL.Port(), "80"))
	case req.URL.Scheme == "":
		return "", refusef(malformed, "this is a proxy, not a web server; name it in your program's proxy settings")
	default:
		return "", refusef(badCommand, "%.20q URLs are not fetched; use CONNECT", req.URL.Scheme)
	}
}

func httpLogin(authorization, required string) (intent, error) {
	if authorization == "" {
		if required != "" {
			return intent{}, refusef(challenge, "this proxy needs its password, with a profile or \"default\" as the user name")
		}
		return anonymous, nil
	}
	login := http.Request{Header: http.Header{"Authorization": {authorization}}}
	user, password, ok := login.BasicAuth()
	if !ok {
		return intent{}, refusef(unauthorized, "Proxy-Authorization is not understood; use the Basic scheme")
	}
	return authorize(user, password, required)
}

func (*httpProxy) granted(netip.AddrPort) []byte {
	return []byte("HTTP/1.1 200 Connection established\r\n\r\n")
}

// refused returns an error response. It repeats the cause in a header, since few clients show
// the body of a failed CONNECT.
func (h *httpProxy) refused(why *refusal) []byte {
	body := why.text + "\n"
	response := fmt.Appendf(nil, "HTTP/1.1 %d %s\r\n", why.status, http.StatusText(why.status))
	if why.status == http.StatusProxyAuthRequired {
		response = append(response, "Proxy-Authenticate: Basic realm=\"NEAT: the user name is a profile, or default\", charset=\"UTF-8\"\r\n"...)
	}
	response = fmt.Appendf(response, "Proxy-Status: neat; error=%s; details=%q\r\n", why.token, ascii(why.text))
	response = fmt.Appendf(response, "Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\n"+
		"Cache-Control: no-store\r\nConnection: close\r\nContent-Length: %d\r\n\r\n", len(body))
	if h.method == http.MethodHead {
		return response
	}
	return append(response, body...)
}

// ascii replaces each character that a string of RFC 9651 may not hold.
func ascii(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}
