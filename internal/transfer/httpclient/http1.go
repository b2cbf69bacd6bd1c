package httpclient

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// maxHead bounds a response's header, with any interim responses before it.
const maxHead = 1 << 20

func exchangeHTTP1(conn io.ReadWriter, req *http.Request, proxy *url.URL) (*http.Response, error) {
	target, header := Target(req.URL), req.Header.Clone()
	if forwards(proxy, req.URL) {
		target = "http://" + hostHeader(req.URL) + target
		addLogin(header, proxy)
	}
	if err := writeRequest(conn, http.MethodGet, target, cmp.Or(req.Host, hostHeader(req.URL)), header); err != nil {
		return nil, err
	}
	return readResponse(bufio.NewReader(conn), req)
}

func writeRequest(conn io.Writer, method, target, host string, header http.Header) error {
	var head bytes.Buffer
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\n", method, target, host)
	_ = header.Write(&head) // a buffer takes all
	_, err := conn.Write(append(head.Bytes(), "\r\n"...))
	return err
}

// readResponse reads the final response, and skips interim responses.
func readResponse(in *bufio.Reader, req *http.Request) (*http.Response, error) {
	for room := maxHead; ; {
		lines, err := readHead(in, &room)
		if err != nil {
			return nil, err
		}
		head := strings.NewReader(strings.Join(normalizeCodings(lines), "\r\n") + "\r\n\r\n")
		resp, err := http.ReadResponse(bufio.NewReader(io.MultiReader(head, in)), req)
		if err != nil || resp.StatusCode >= http.StatusOK {
			return resp, err
		}
	}
}

// readHead returns the lines before the next empty line, and subtracts their size from room.
func readHead(in *bufio.Reader, room *int) (lines []string, err error) {
	var line []byte
	for {
		piece, more, err := in.ReadLine()
		if errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("the connection closed before a whole answer: %w", err)
		} else if err != nil {
			return nil, err
		}
		if *room -= len(piece) + 1; *room < 0 {
			return nil, fmt.Errorf("the answer's header is larger than %d MiB", maxHead>>20)
		}
		switch line = append(line, piece...); {
		case len(lines) == 0 && !bytes.HasPrefix(line, []byte("HTTP/")):
			return nil, errors.New("the answer is not HTTP; check the port, and whether it needs https")
		case more:
		case len(line) == 0:
			return lines, nil
		default:
			lines, line = append(lines, string(line)), line[:0]
		}
	}
}

// normalizeCodings rewrites Transfer-Encoding for package http, which knows only a single
// "chunked", and would pass the chunks of an HTTP/1.0 server off as content.
func normalizeCodings(lines []string) []string {
	var codings []string
	lines = slices.DeleteFunc(lines, func(line string) bool {
		list, found := strings.CutPrefix(strings.ToLower(line), "transfer-encoding:")
		if found {
			codings = append(codings, strings.Fields(strings.ReplaceAll(list, ",", " "))...)
		}
		return found
	})
	codings = slices.Compact(slices.DeleteFunc(codings, func(coding string) bool { return coding == "identity" }))
	if len(codings) == 0 {
		return lines
	}
	lines[0] = strings.Replace(lines[0], "HTTP/1.0", "HTTP/1.1", 1)
	return append(lines, "Transfer-Encoding: "+strings.Join(codings, ", "))
}
