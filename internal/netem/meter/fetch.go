package meter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// Fetch times a new plain TCP connection, from its SYN until size bytes have
// arrived over the first path in direction d. The receiving end dials, so both
// directions take the same round trips.
func Fetch(ctx context.Context, n *netem.Network, d netem.Direction, cc Congestion, size int) (time.Duration, error) {
	sender, receiver, source := n.Server, n.Client, netem.ServerIPv4
	if d == netem.ToServer {
		sender, receiver, source = n.Client, n.Server, n.Paths[0].Client.IPv4
	}
	listener, err := Listen(ctx, sender, netip.AddrPortFrom(source, 0).String(), cc)
	if err != nil {
		return 0, err
	}
	var serving sync.WaitGroup
	defer serving.Wait()
	defer listener.Close()
	// A failure here shows at the receiver.
	serving.Go(func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			_, _ = conn.Write(make([]byte, size))
		}
	})

	var conn net.Conn
	var start time.Time
	err = receiver.Do(func() (err error) {
		start = time.Now()
		conn, err = Dial(ctx, listener.Addr().String(), cc)
		return err
	})
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		_, err = io.CopyN(io.Discard, conn, int64(size))
	}
	if err != nil {
		return 0, fmt.Errorf("fetch %d bytes: %w", size, errors.Join(err, context.Cause(ctx)))
	}
	return time.Since(start), nil
}
