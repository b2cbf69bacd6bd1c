package soak

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/proxy"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const proxyAddress = "127.0.0.1:1080"

// A socket is a stream on a plain TCP connection.
type socket struct {
	halfCloser // bare, or TLS over it
	bare       *net.TCPConn
}

type halfCloser interface {
	io.ReadWriteCloser
	CloseWrite() error
}

func (s socket) Close() error {
	_ = s.bare.SetLinger(-1) // Close reports a closed socket
	return s.halfCloser.Close()
}

func (s socket) Abort() error {
	_ = s.bare.SetLinger(0) // as above
	return s.bare.Close()
}

func wasReset(err error) bool {
	return errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.ETIMEDOUT)
}

// Dial returns the open connection, for a SOCKS handshake to use.
func (s socket) Dial(string, string) (net.Conn, error) { return s.bare, nil }

func (a attempt) userName() string {
	terms := []string{string(api.Default)}
	if a.Controller != "" {
		terms[0] = string(api.Scavenger)
	} else if a.Transport == api.MPTCP {
		terms[0] = string(api.Bulk)
	}
	if a.Group {
		terms = append(terms, fmt.Sprintf("group=%s,priority=%g", a.groupName(), a.priority()))
	}
	if a.Deadline {
		terms = append(terms, fmt.Sprintf("deadline=%v,size=%d", timeToDeadline, a.size()))
	}
	return strings.Join(terms, ",")
}

func (c *client) dialProxy(ctx context.Context, a attempt) (stream, reporter, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", proxyAddress)
	if err != nil {
		return nil, nil, err
	}
	s := socket{conn.(*net.TCPConn), conn.(*net.TCPConn)}
	limit, _ := ctx.Deadline()
	_ = conn.SetDeadline(limit) // it is open
	if a.Entry == viaSOCKS {
		dialer, _ := proxy.SOCKS5("tcp", proxyAddress, &proxy.Auth{User: a.userName(), Password: "x"}, s) // it never fails
		_, err = dialer.Dial("tcp", a.address)
	} else {
		err = tunnel(conn, a)
	}
	if err != nil {
		_ = s.Abort()
		return nil, nil, err
	}
	_ = conn.SetDeadline(time.Time{})
	return s, sync.OnceValue(func() flowReport { return c.findProxied(a.address) }), nil
}

// findProxied finds a flow in the daemon's list. Each kind dials a host name of its
// own, which identifies it.
func (c *client) findProxied(address string) flowReport {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	listed, _ := listFlows(ctx, c.flows) // without it, the transfer counts for no kind
	if at := slices.IndexFunc(listed, func(f *neatv1.Flow) bool { return f.GetTarget() == address }); at >= 0 {
		return reportOfProto(listed[at])
	}
	return flowReport{}
}

func tunnel(conn net.Conn, a attempt) error {
	login := base64.StdEncoding.EncodeToString([]byte(a.userName() + ":x"))
	if _, err := fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\nProxy-Authorization: Basic %s\r\n\r\n", a.address, login); err != nil {
		return err
	}
	// The server sends nothing before the request, so the buffer cannot swallow data.
	reply, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: http.MethodConnect}) //nolint:bodyclose // Its body is the tunnel.
	if err == nil && reply.StatusCode != http.StatusOK {
		return fmt.Errorf("the proxy says %s: %s", reply.Status, reply.Header.Get("Proxy-Status"))
	}
	return err
}
