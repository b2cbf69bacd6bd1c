package control

import (
	"context"

	"github.com/neat-go/neat/internal/shared/quiclink"
	"github.com/neat-go/neat/internal/shared/window"
)

// startQUIC controls a flow on QUIC. Only a NEAT peer obeys a receive window, so with any other
// it controls sending alone.
func (c *Control) startQUIC(ctx context.Context) (err error) {
	data, _ := c.conn.Stream()
	stream := data.(window.Stream)
	if data.(quiclink.Flow).PeerObeysWindow() {
		return c.startStream(ctx, stream)
	}
	if err := c.request.checkStream(); err != nil {
		return err
	}
	c.degraded = "controller: receiving is not controlled, as " + quiclink.ErrPlainPeer.Error() + "; download over TCP"
	paths := streamDatapaths{stream: stream, marked: c.conn.Effect.DSCP == lowerEffort}
	if c.send.Choice, err = c.request.sendController(paths); err == nil {
		c.local, err = c.run(ctx, paths, &c.send, nil, nil)
	}
	return err
}
