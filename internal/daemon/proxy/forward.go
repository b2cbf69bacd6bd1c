package proxy

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"

	"golang.org/x/net/http/httpguts"
)

var discardLog = log.New(io.Discard, "", 0)

// A forwarder is the transport, the response body and the response writer of an
// [httputil.ReverseProxy] for one request. Those of net/http cannot serve: they
// replace the HTTP version and the reason phrase, take a half-close for a
// cancellation, and may drop an upload that the server has answered early.
type forwarder struct {
	client io.Writer
	origin *bufio.Reader
	// send starts to write the rewritten request to the server.
	send func(*http.Request)
	// keep is whether the client wants to send another request.
	keep bool

	response *originResponse // the latest, which may be an interim response
	header   http.Header
	err      error
}

// forward passes on req, any interim responses and the final one. It reports whether
// the connections can carry another request. A bad response head is a [*refusal].
func (f *forwarder) forward(req *http.Request) (again bool, err error) {
	// ReverseProxy would pass these two on.
	req.Header.Del("TE")
	req.Header.Del("Upgrade")
	proxy := httputil.ReverseProxy{
		Rewrite: f.rewrite, Transport: f, BufferPool: bufferPool{}, ErrorLog: discardLog,
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			f.err = refusef(badResponse, "the server gave no valid HTTP response: %v", err)
		},
	}
	// Each interim response gets a pass of its own, since ReverseProxy removes
	// hop-by-hop fields only from what RoundTrip returns.
	for f.err == nil && (f.response == nil || f.response.StatusCode < http.StatusOK) {
		f.header = http.Header{}
		proxy.ServeHTTP(f, req)
	}
	if f.err == nil && f.response.chunked() {
		f.err = writeHeader(f.client, "0", f.response.Trailer) // the last chunk
	}
	return f.err == nil && f.keep && f.response.reusable(), f.err
}

// rewrite restores the fields that ReverseProxy changes for the sake of a reverse
// proxy, and adds those of the connection to the server.
func (f *forwarder) rewrite(r *httputil.ProxyRequest) {
	in, out := r.In.Header, r.Out.Header
	for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "User-Agent"} {
		if out[name] = in[name]; httpguts.HeaderValuesContainsToken(in["Connection"], name) {
			out.Del(name)
		}
	}
	setOwnFields(out, r.In.ProtoMinor, in["Content-Length"], r.In.TransferEncoding, f.keep)
}

// setOwnFields sets the fields that describe the proxy's own connection, in either direction:
// the framing, Via and Connection.
func setOwnFields(header http.Header, minorVersion int, length, encoding []string, keep bool) {
	header.Del("Proxy-Authentication-Info")
	header["Content-Length"], header["Transfer-Encoding"] = length, encoding
	header.Add("Via", fmt.Sprintf("1.%d neat", minorVersion))
	if !keep {
		header.Set("Connection", "close")
	}
}

// RoundTrip sends req on its first call, and returns the server's next response.
func (f *forwarder) RoundTrip(req *http.Request) (_ *http.Response, err error) {
	if f.response == nil {
		f.send(req)
	}
	if f.response, err = readResponse(f.origin, req); err != nil {
		return nil, err
	}
	resp := *f.response.Response
	resp.Header, resp.Body = resp.Header.Clone(), io.NopCloser(f) // the body's own Close would read it all
	return &resp, nil
}

// Read reads the response's body. It keeps any error, which ReverseProxy only logs.
func (f *forwarder) Read(p []byte) (int, error) {
	if f.err != nil {
		return 0, f.err
	}
	n, err := f.response.Body.Read(p)
	if ignoreEOF(err) != nil {
		f.err = err
	}
	return n, err
}

func (f *forwarder) Header() http.Header { return f.header }

func (f *forwarder) WriteHeader(status int) {
	r := f.response
	setOwnFields(f.header, r.ProtoMinor, r.Header["Content-Length"], r.TransferEncoding, status < http.StatusOK || f.keep && !r.Close)
	f.err = writeHeader(f.client, r.statusLine, f.header)
}

// Flush does nothing, since Write does not buffer.
func (*forwarder) Flush() {}

func (f *forwarder) Write(p []byte) (n int, err error) {
	to := f.client
	if f.response.chunked() {
		to = chunkWriter{to}
	}
	if n, err = to.Write(p); err != nil {
		f.err = err
	}
	return n, err
}
