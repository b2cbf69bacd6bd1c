// Package stack lists what this release implements, for the SDK and the daemon alike.
package stack

import (
	"cmp"
	"context"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
	"github.com/neat-go/neat/transports/sctp"
	"github.com/neat-go/neat/transports/tcp"
	"github.com/neat-go/neat/transports/udp"
)

// The two kinds of SCTP. Each holds the process's associations of its kind.
var (
	SCTP        = sctp.New()
	SCTPOverUDP = sctp.NewOverUDP()
)

// Transports are all that there are. They must not be changed.
var Transports = []transports.Transport{tcp.New(), mptcp.New(), udp.New(), SCTP, SCTPOverUDP}

// Drain is [transports.Multiplexer.Drain] for both kinds of SCTP. The kernel's
// is last, since it can finish without the process.
func Drain(ctx context.Context) error { return cmp.Or(SCTPOverUDP.Drain(ctx), SCTP.Drain(ctx)) }

// farewell is enough for a shutdown, and for a reset that is still on its way.
const farewell = 2 * time.Second

// Leave drains for a program that is about to exit.
func Leave() {
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	_ = Drain(ctx) // closing a flow has seen to its data, and a silent peer can time out
}
