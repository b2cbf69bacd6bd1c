package meter

import (
	"net"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// steadyPiece is four segments, which keeps a stream's bursts to milliseconds.
const steadyPiece = 4 * 1448

// Steady returns conn, made to write at an average rate from now on. After a
// stall it catches up.
func Steady(conn net.Conn, rate netem.Rate) net.Conn {
	return &steadyConn{Conn: conn, rate: rate, due: time.Now()}
}

type steadyConn struct {
	net.Conn
	rate netem.Rate
	due  time.Time
}

func (c *steadyConn) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, steadyPiece) {
		time.Sleep(time.Until(c.due))
		n, err := c.Conn.Write(piece)
		if written += n; err != nil {
			return written, err
		}
		c.due = c.due.Add(time.Duration(n) * 8 * time.Second / time.Duration(c.rate))
	}
	return written, nil
}
