package session

import (
	"context"
	"net"
	"syscall"
)

// A Foreign is a TCP connection whose data belongs to another process.
type Foreign interface {
	syscall.Conn
	LocalAddr() net.Addr
	RemoteAddr() net.Addr
}

type foreignKey struct{}

// WithForeign makes the SDK's Dial with the returned context control that
// connection, and open none. Closing the flow hands it back.
func WithForeign(ctx context.Context, conn Foreign) context.Context {
	return context.WithValue(ctx, foreignKey{}, conn)
}

// ForeignOf returns the connection that [WithForeign] set, or nil.
func ForeignOf(ctx context.Context) Foreign {
	conn, _ := ctx.Value(foreignKey{}).(Foreign)
	return conn
}
