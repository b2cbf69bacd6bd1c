package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/neat-go/neat/internal/shared/quiclink"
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

// Transports are all that an intent can get. The list must not be changed.
var Transports = []transports.Transport{tcp.New(), mptcp.New(), udp.New(), SCTP, SCTPOverUDP, quiclink.Transport{}}

// Drain is [transports.Multiplexer.Drain] for QUIC and both kinds of SCTP. The kernel's
// is last, since it can finish without the process.
func Drain(ctx context.Context) error {
	return cmp.Or(quiclink.Transport{}.Drain(ctx), SCTPOverUDP.Drain(ctx), SCTP.Drain(ctx))
}

// drainTimeout is enough for a shutdown, and for a reset that is still on its way.
const drainTimeout = 2 * time.Second

// DrainAtExit is [Drain], with a time limit, for a program that is about to exit.
func DrainAtExit() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	_ = Drain(ctx) // Close has already waited for each flow's data, and a peer that hears nothing times out
}
