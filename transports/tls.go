package transports

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/neat-go/neat/internal/util/hostname"
)

// TLSClient runs the client's handshake and returns the connection with TLS in
// its Data, which has the ConnectionState method of a [tls.Conn]. The
// certificate is verified against host unless config names another server. On
// failure the connection is closed.
func (c Conn) TLSClient(ctx context.Context, config *tls.Config, host string) (Conn, error) {
	if config == nil {
		config = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if name := hostname.ASCII(cmp.Or(config.ServerName, host)); name != config.ServerName {
		config = config.Clone()
		config.ServerName = name
	}
	records := &recordWriter{Conn: c.Data}
	return c.handshake(ctx, tls.Client(records, config), records)
}

// TLSServer is the server's counterpart of [Conn.TLSClient].
func (c Conn) TLSServer(ctx context.Context, config *tls.Config) (Conn, error) {
	records := &recordWriter{Conn: c.Data}
	return c.handshake(ctx, tls.Server(records, config), records)
}

func (c Conn) handshake(ctx context.Context, conn *tls.Conn, records *recordWriter) (Conn, error) {
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = c.Data.Close()
		return Conn{}, fmt.Errorf("TLS handshake: %w", err)
	}
	records.limit = maxUnsent
	secure := &secureConn{Conn: conn, records: records}
	secure.deadline.Store(new(time.Time))
	c.Data = secure
	return c, nil
}

// Over returns the connection with its bytes going through lower, beneath any
// TLS. It must be called before the connection is used.
func (c Conn) Over(lower net.Conn) Conn {
	if secure, ok := c.Data.(*secureConn); ok {
		secure.records.Conn = lower
	} else {
		c.Data = lower
	}
	return c
}

type halfCloser interface{ CloseWrite() error }

// CloseWrite tells the peer that no more data follows, on every layer.
func (c Conn) CloseWrite() error {
	if half, ok := c.Data.(halfCloser); ok {
		return half.CloseWrite()
	}
	return fmt.Errorf("%s has no half-close: %w", c.Transport, errors.ErrUnsupported)
}
