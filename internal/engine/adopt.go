package engine

import (
	"context"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/neat-go/neat/transports"
)

// A Foreign is a TCP connection that another process reads and writes.
type Foreign interface {
	syscall.Conn
	LocalAddr() net.Addr
	RemoteAddr() net.Addr
}

// Adopt applies an intent to another process's connection, as if it had been dialled. The flow
// carries no data. Closing it ends control, and leaves the connection open.
func (e Engine) Adopt(ctx context.Context, foreign Foreign, options ...Option) (*Flow, error) {
	address := foreign.RemoteAddr().String()
	e, in, err := e.prepare(ctx, "adopt", address, options)
	if err != nil {
		return nil, err
	}
	connection, err := e.selector.Adopt(ctx, transports.Conn{Data: foreignConn{foreign}, Socket: foreign, Transport: transports.TCP}, in.Intent)
	if err != nil {
		return nil, err
	}
	flow, err := newFlow(ctx, e.host, connection, address, &in)
	if err == nil {
		flow.holdControl() // no Read or Write of ours will wake the controller
	}
	return flow, err
}

// restoreForeign makes a foreign connection an ordinary one again, if it is still open.
// If its owner has closed it, the data that is still queued stays in the background.
func (f *Flow) restoreForeign() {
	raw, err := f.conn.Socket.SyscallConn()
	if err != nil || raw.Control(func(uintptr) {}) != nil {
		return
	}
	// An error below can only mean that the owner has closed the connection meanwhile.
	if running := f.Control(); running != nil {
		_ = running.Detach()
	}
	if f.Report().DSCP != 0 {
		_, _ = transports.Settings{}.Apply(raw)
	}
}

// A foreignConn is a [net.Conn] without data.
type foreignConn struct{ Foreign }

func (foreignConn) Read([]byte) (int, error)         { return 0, errors.ErrUnsupported }
func (foreignConn) Write([]byte) (int, error)        { return 0, errors.ErrUnsupported }
func (foreignConn) Close() error                     { return nil }
func (foreignConn) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (foreignConn) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (foreignConn) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
