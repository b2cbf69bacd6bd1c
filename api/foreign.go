package api

import (
	"context"
	"errors"
	"time"

	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/transports"
)

// adopt makes a flow of another process's connection, for neat run.
func (c call) adopt(ctx context.Context, foreign session.Foreign, address string) (*Flow, error) {
	connection, err := c.selector.Adopt(ctx, transports.Conn{Data: foreignConn{foreign}, Socket: foreign, Transport: TCP}, c.intent)
	if err != nil {
		return nil, err
	}
	flow, err := newFlow(ctx, connection, c.host, address)
	if err == nil {
		flow.holdControl() // no Read or Write of ours will wake it
	}
	return flow, err
}

// handBack makes a foreign connection an ordinary one again, if it is still open.
// If not, what its owner left queued stays in the background.
func (f *Flow) handBack() {
	raw, err := f.conn.Socket.SyscallConn()
	if err != nil || raw.Control(func(uintptr) {}) != nil {
		return
	}
	// Its owner can close it at any moment, and errors say no more than that.
	if control := f.control.Load(); control != nil {
		_ = control.Detach()
	}
	if f.Report().DSCP != 0 {
		_, _ = transports.Settings{}.Apply(raw)
	}
}

// A foreignConn is a [net.Conn] without data.
type foreignConn struct{ session.Foreign }

func (foreignConn) Read([]byte) (int, error)         { return 0, errors.ErrUnsupported }
func (foreignConn) Write([]byte) (int, error)        { return 0, errors.ErrUnsupported }
func (foreignConn) Close() error                     { return nil }
func (foreignConn) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (foreignConn) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (foreignConn) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }
