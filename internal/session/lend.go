package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/util/tcpsock"
)

// An Algorithm is a congestion controller with its parameters.
type Algorithm struct {
	Name   string
	Params map[string]float64
}

// ErrSocketHeld means that the daemon stopped while it had a copy of the socket.
// The connection has been reset, since closing it would not have ended it.
var ErrSocketHeld = errors.New("it stopped while it held the socket, so the connection was reset")

var errNoSocket = errors.New("no socket came with the request")

// Lend has the daemon put a TCP socket's sending on the ebpf datapath. It returns
// a context that ends with the session.
//
// A descriptor in flight keeps its connection open, for as long as a stopped
// daemon does not read. So the socket travels in an envelope that we can empty.
func (c *Client) Lend(ctx context.Context, socket syscall.Conn, a Algorithm) (context.Context, error) {
	_, err := c.attach(ctx, socket, &wire.Attach{Controller: a.Name, Parameters: a.Params})
	return c.alive, err
}

func (c *Client) attach(ctx context.Context, socket syscall.Conn, request *wire.Attach) (*wire.Frame, error) {
	return c.callLending(ctx, socket, &wire.Frame{Body: &wire.Frame_Attach{Attach: request}})
}

func (c *Client) callLending(ctx context.Context, socket syscall.Conn, request *wire.Frame) (*wire.Frame, error) {
	envelope, err := seal(socket)
	if err != nil {
		return nil, err
	}
	reply, err := c.link.callWith(ctx, request, envelope.rights())
	if taken := !envelope.discard(); taken && errors.Is(err, ErrSilent) {
		tcpsock.Disconnect(socket)
		return nil, ErrSocketHeld
	}
	return reply, err
}

// A SocketLoan gives a client's socket to use. It works once, and the socket is
// good only during that call.
type SocketLoan = func(use func(syscall.Conn) error) error

// lend is the [SocketLoan] of an envelope.
func (d *descriptor) lend(use func(syscall.Conn) error) error {
	socket, ok := d.open()
	if !ok {
		return errNoSocket
	}
	defer socket.close()
	return use(socket)
}

// attach serves a [wire.Attach]. Every copy of the socket is closed when it returns.
func (s *Server) attach(handler Handler, request *wire.Attach) (*wire.Frame, error) {
	envelope, ok := s.link.inbox.take()
	if !ok {
		return nil, errNoSocket
	}
	defer envelope.close()
	if request.GetMembership() != nil {
		return s.join(handler, request.GetMembership(), envelope.lend)
	}
	algorithm, err := decodeAlgorithm(request.GetController(), request.GetParameters())
	if err != nil {
		return nil, err
	}
	return &wire.Frame{}, handler.Attach(algorithm, envelope.lend)
}

func decodeAlgorithm(name string, params map[string]float64) (Algorithm, error) {
	if len(name) > maxName || len(params) > maxProperties {
		return Algorithm{}, fmt.Errorf("a controller may have a name of %d bytes, and %d parameters", maxName, maxProperties)
	}
	return Algorithm{name, params}, nil
}

// A descriptor is one that the runtime does not poll. It is not safe for
// concurrent use.
type descriptor struct{ fd int }

func (d *descriptor) SyscallConn() (syscall.RawConn, error) { return d, nil }
func (d *descriptor) Read(func(uintptr) bool) error         { return errors.ErrUnsupported }
func (d *descriptor) Write(func(uintptr) bool) error        { return errors.ErrUnsupported }

func (d *descriptor) Control(do func(uintptr)) error {
	if d.fd < 0 {
		return net.ErrClosed
	}
	do(uintptr(d.fd))
	return nil
}

// discard closes an envelope, and reports whether the socket was still in it.
func (d *descriptor) discard() bool {
	defer d.close()
	socket, ok := d.open()
	if ok {
		socket.close()
	}
	return ok
}
