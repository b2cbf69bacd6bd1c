package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/internal/util/tcpsock"
)

// ErrSocketHeld means that the daemon stopped while it had a copy of the socket.
// The connection has been reset, since closing it would not have ended it.
var ErrSocketHeld = errors.New("it stopped while it held the socket, so the connection was reset")

var errNoSocket = errors.New("no socket came with the request")

// Attach has the daemon put a TCP socket's sending on the ebpf datapath. The returned context
// ends if the daemon is lost. The member is nil unless m is [group.Membership.Explicit].
func (c *Client) Attach(ctx context.Context, socket syscall.Conn, m group.Membership) (context.Context, group.Remote, error) {
	attach := func(request *wire.Attach) (*wire.Frame, error) {
		return c.callWithSocket(ctx, socket, &wire.Frame{Body: &wire.Frame_Attach{Attach: request}})
	}
	if !m.Explicit() {
		_, err := attach(&wire.Attach{Controller: m.Algorithm.Name, Parameters: m.Algorithm.Params})
		return c.alive, nil, err
	}
	member := c.newMember(nil)
	remote, err := member.joined(attach(&wire.Attach{Membership: encodeMembership(member.id, m)}))
	return member.lost, remote, err
}

// callWithSocket sends a request together with a socket.
//
// A descriptor in flight keeps its connection open for as long as a stopped daemon does not
// read it. So the socket travels inside a datagram socket, the envelope, from which this
// process can take it back.
func (c *Client) callWithSocket(ctx context.Context, socket syscall.Conn, request *wire.Frame) (*wire.Frame, error) {
	envelope, err := newEnvelope(socket)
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

// A PassedSocket calls use with the socket that a client passed. It works once, and the socket is
// good only during that call.
type PassedSocket = func(use func(syscall.Conn) error) error

// withSocket is the [PassedSocket] of an envelope.
func (d *descriptor) withSocket(use func(syscall.Conn) error) error {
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
		return s.join(handler, request.GetMembership(), envelope.withSocket)
	}
	a, err := decodeAlgorithm(request.GetController(), request.GetParameters())
	if err != nil {
		return nil, err
	}
	_, err = handler.Attach(group.Membership{Algorithm: a}, envelope.withSocket, func() {})
	return &wire.Frame{}, err
}

func decodeAlgorithm(name string, params map[string]float64) (algorithm.Algorithm, error) {
	if len(name) > maxName || len(params) > maxProperties {
		return algorithm.Algorithm{}, fmt.Errorf("a controller may have a name of %d bytes, and %d parameters", maxName, maxProperties)
	}
	return algorithm.Algorithm{Name: name, Params: params}, nil
}

// A descriptor is a file descriptor that the runtime does not poll. It is not safe for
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
