package proxy

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/policy"
)

const (
	// keepAliveTime is how long a client may take to send its next request.
	keepAliveTime = time.Minute
	// maxOriginAge is how long a flow takes further requests, before policy is asked again.
	maxOriginAge = time.Minute
)

// An origin is a flow that carries one client's plain HTTP requests to one server, in turn.
type origin struct {
	flow *engine.Flow
	in   *bufio.Reader
	// address and login come from the request that opened the flow, and rules are the rules
	// that allowed it.
	address, login string
	rules          *policy.Rules
	opened         time.Time
	used           bool
}

func newOrigin(flow *engine.Flow, r request, rules *policy.Rules) *origin {
	return &origin{flow: flow, in: bufio.NewReader(flow), address: r.address, login: r.login, rules: rules, opened: time.Now()}
}

func (o *origin) serves(r request, rules *policy.Rules) bool {
	return r.forward != nil && r.address == o.address && r.login == o.login && rules == o.rules && time.Since(o.opened) < maxOriginAge
}

// watchEnd calls ended if the server closes or sends data that no request asked for. The stop
// function ends the watch, and reports whether ended was called.
func (o *origin) watchEnd(ended func()) (stop func() bool) {
	over := make(chan bool)
	go func() {
		_, err := o.in.Peek(1)
		isOver := !errors.Is(err, os.ErrDeadlineExceeded)
		if isOver {
			ended()
		}
		over <- isOver
	}()
	return func() bool {
		_ = o.flow.SetReadDeadline(time.Unix(1, 0))
		defer func() { _ = o.flow.SetReadDeadline(time.Time{}) }()
		return <-over
	}
}

// exchange carries a request and its response, and reports whether both connections can carry
// another. If they cannot, it has closed the flow.
func (o *origin) exchange(ctx context.Context, client *net.TCPConn, in *bufio.Reader, req *http.Request) (again bool) {
	abort := sync.OnceFunc(func() { _ = o.flow.Abort() })
	stop := context.AfterFunc(ctx, abort)
	defer func() {
		if !stop() {
			abort() // waits for the abort that is under way
		}
	}()
	_ = client.SetLinger(0) // so that the daemon's death is no clean end either
	keep := !req.Close && req.ProtoMinor > 0 && req.Header.Get("Proxy-Connection") != "close"
	uploaded, watched := make(chan struct{}), make(chan struct{})
	upload := func(req *http.Request) {
		defer close(watched)
		err := writeRequest(o.flow, req, in)
		if err != nil {
			_ = o.flow.CloseWrite() // the server may still send a response that says why
			return
		}
		close(uploaded)
		for _, err = in.Peek(1); err == nil && !keep; _, err = in.Peek(1) {
			_, _ = in.Discard(in.Buffered()) // ignore further requests, but notice when the client closes
		}
		switch {
		case errors.Is(err, io.EOF):
			_ = o.flow.CloseWrite()
		case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
			abort()
		}
	}
	var firstReadErr error
	f := forwarder{client: client, origin: o.in, keep: keep, send: func(req *http.Request) {
		go upload(req)
		_, firstReadErr = o.in.Peek(1)
	}}
	again, err := f.forward(req)
	// A server may answer early, and go on reading until it closes.
	if err != nil || !o.awaitUpload(uploaded, watched) {
		again = false
		abort()
	}
	_ = client.SetReadDeadline(time.Unix(1, 0))
	<-watched

	why, refused := errors.AsType[*refusal](err)
	switch {
	case firstReadErr != nil && o.used:
		// The server closed a reused connection as the request went out. A plain close tells
		// the client that it may retry.
		closeCleanly(client)
	case refused:
		sendAndLinger(client, (&httpProxy{method: req.Method}).refused(why))
		closeCleanly(client)
	case err != nil:
		flush(client)
		reset(client)
	case !again:
		_ = o.flow.Close()
		sendAndLinger(client, nil)
		closeCleanly(client)
	default:
		_ = client.SetLinger(-1)
	}
	o.used = true
	return again
}

// awaitUpload reports whether the whole request has gone out.
func (o *origin) awaitUpload(uploaded, failed <-chan struct{}) bool {
	closed := make(chan struct{})
	defer o.watchEnd(func() { close(closed) })()
	select {
	case <-uploaded:
	case <-failed:
	case <-closed:
	}
	select {
	case <-uploaded:
		return true
	default:
		return false
	}
}

// awaitRequest reports whether the client begins another request before either side closes.
func (o *origin) awaitRequest(client *net.TCPConn, in *bufio.Reader) bool {
	_ = client.SetReadDeadline(time.Now().Add(keepAliveTime))
	stop := o.watchEnd(func() { _ = client.Close() })
	next, err := in.Peek(1)
	for ; err == nil && (next[0] == '\r' || next[0] == '\n'); next, err = in.Peek(1) {
		_, _ = in.Discard(1) // some clients end a body with a line end: RFC 9112 section 2.2
	}
	return !stop() && err == nil
}
