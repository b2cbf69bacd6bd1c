package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	grpcpeer "google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/neat-go/neat/internal/util/peer"
)

type callerKey struct{}

// WithCaller says on whose behalf a [Service] is called from inside the process.
func WithCaller(ctx context.Context, caller peer.Identity) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

// callerOf returns the user who makes a call. It never falls back to the zero identity, which
// is root's.
func callerOf(ctx context.Context) (peer.Identity, error) {
	if caller, ok := ctx.Value(callerKey{}).(peer.Identity); ok {
		return caller, nil
	}
	if client, ok := grpcpeer.FromContext(ctx); ok {
		if info, ok := client.AuthInfo.(peerInfo); ok {
			return info.identity, nil
		}
	}
	return peer.Identity{}, status.Error(codes.Unauthenticated, "the caller is unknown: connect through the daemon's Unix socket")
}

const authType = "peer-credentials"

type peerInfo struct{ identity peer.Identity }

func (peerInfo) AuthType() string { return authType }

// peerCredentials asks the kernel who has connected. It puts nothing on the
// wire, so clients use plaintext.
type peerCredentials struct {
	limit       int
	connections quota
}

func (c *peerCredentials) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	identity, err := identify(conn)
	if err != nil {
		return nil, nil, err
	}
	release, err := c.connections.take(identity.UID, c.limit, "gRPC connections")
	if err != nil {
		return nil, nil, err
	}
	return countedConn{conn, release}, peerInfo{identity}, nil
}

func identify(conn net.Conn) (peer.Identity, error) {
	switch conn := conn.(type) {
	case interface{ Identity() peer.Identity }:
		return conn.Identity(), nil
	case *net.UnixConn:
		return peer.Of(conn)
	default:
		return peer.Identity{}, fmt.Errorf("a %T has no peer credentials", conn)
	}
}

func (*peerCredentials) ClientHandshake(context.Context, string, net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return nil, nil, errors.ErrUnsupported
}

func (*peerCredentials) Info() credentials.ProtocolInfo {
	return credentials.ProtocolInfo{SecurityProtocol: authType}
}

func (c *peerCredentials) Clone() credentials.TransportCredentials { return c }
func (*peerCredentials) OverrideServerName(string) error           { return nil }

type countedConn struct {
	net.Conn
	release func()
}

func (c countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}
