package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
)

// writeRequest sends req as an origin server expects it, and then its body. Unlike
// [http.Request.Write] it keeps the client's spelling of the URL, and the client's
// version, so that the client can read the response. It drops any trailer.
func writeRequest(origin io.Writer, req *http.Request, body *bufio.Reader) error {
	start := fmt.Sprintf("%s %s %s\r\nHost: %s", req.Method, originForm(req), req.Proto, req.URL.Host)
	if err := writeHeader(origin, start, req.Header); err != nil {
		return err
	}
	if len(req.TransferEncoding) == 0 {
		_, err := io.CopyN(struct{ io.Writer }{origin}, body, req.ContentLength)
		return err
	}
	_, err := io.Copy(chunkWriter{origin}, httputil.NewChunkedReader(body))
	if err != nil {
		return err
	}
	if end, _ := body.Peek(2); string(end) == "\r\n" {
		_, _ = body.Discard(2)
	} else if _, err := readHead(body); err != nil {
		return err
	}
	return writeHeader(origin, "0", nil)
}

// writeHeader sends a line, the fields and an empty line in one write.
func writeHeader(to io.Writer, line string, header http.Header) error {
	text := bytes.NewBufferString(line + "\r\n")
	_ = header.Write(text)
	_, err := to.Write(append(text.Bytes(), "\r\n"...))
	return err
}

// A chunkWriter makes one write of each chunk, where that of httputil makes three.
type chunkWriter struct{ to io.Writer }

func (w chunkWriter) Write(p []byte) (int, error) {
	if _, err := w.to.Write(slices.Concat(fmt.Appendf(nil, "%x\r\n", len(p)), p, []byte("\r\n"))); err != nil {
		return 0, err
	}
	return len(p), nil
}

// originForm returns the path and query as the client spelt them.
func originForm(req *http.Request) string {
	_, rest, _ := strings.Cut(req.RequestURI, "://")
	switch start := strings.IndexAny(rest, "/?"); {
	case start < 0 && req.Method == http.MethodOptions:
		return "*"
	case start < 0:
		return "/"
	case rest[start] == '?':
		return "/" + rest[start:]
	default:
		return rest[start:]
	}
}

var statusLine = regexp.MustCompile(`^HTTP/1\.([01]) ([1-9]\d\d)( [^\x00\r]*)?$`)

// An originResponse is a response with its status line and fields as the server sent them.
type originResponse struct {
	*http.Response
	statusLine string
	in         *bufio.Reader // beneath Body
}

func (r *originResponse) chunked() bool { return len(r.TransferEncoding) > 0 && r.Body != http.NoBody }

// reusable reports, after the body, whether the server is ready for another request.
func (r *originResponse) reusable() bool { return !r.Close && r.in.Buffered() == 0 }

func readResponse(origin *bufio.Reader, req *http.Request) (*originResponse, error) {
	head, err := readHead(origin)
	if err != nil {
		return nil, err
	}
	lines := textproto.NewReader(bufio.NewReader(bytes.NewReader(head)))
	line, _ := lines.ReadLine()
	match := statusLine.FindStringSubmatch(line)
	if match == nil {
		return nil, fmt.Errorf("it began with %.40q", line)
	}
	if status := match[2]; status == "101" || status == "407" { // a 407 would have a browser ask for the proxy's password
		return nil, fmt.Errorf("status %s does not fit the request", status)
	}
	fields, _ := lines.ReadMIMEHeader() // ReadResponse reports any error
	size := 512                         // small, so that reads of the body bypass the buffer
	if fields.Get("Transfer-Encoding") != "" {
		size = maxHead // the buffer bounds a trailer
	}
	// ReadResponse frames the body. It is told that the version is 1.1, or else it would
	// take the chunks of an HTTP/1.0 server for data. Its header is not used, since it
	// drops a Connection field that has "close" together with the names of other fields.
	const version = "HTTP/1.1"
	in := bufio.NewReaderSize(io.MultiReader(strings.NewReader(version), bytes.NewReader(head[len(version):]), origin), size)
	resp, err := http.ReadResponse(in, req) //nolint:bodyclose // Closing would read the rest of the body; the flow is closed instead.
	if err != nil {
		return nil, errors.New("a header is malformed")
	}
	fields["Content-Length"] = resp.Header["Content-Length"]
	resp.Header = http.Header(fields)
	if match[1] == "0" {
		resp.ProtoMinor, resp.Close = 0, true
	}
	return &originResponse{resp, line, in}, nil
}
