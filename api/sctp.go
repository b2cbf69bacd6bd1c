package api

import (
	"context"
	"net/netip"
	"time"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/transports"
)

// WithMessages requires a flow of messages: see [Flow.ReadMessage]. It is short
// for Require([MessageBoundaries]), and gives SCTP unless reliability is avoided.
// [WithFramer] gives messages on any transport, and with TLS.
func WithMessages() Option { return Require(MessageBoundaries) }

// WithUnordered prefers a flow of messages that may pass one another, so that a
// loss delays only its own. It is short for Avoid([Ordering]). TCP may still
// win, unless [WithMessages] rules it out.
func WithUnordered() Option { return Avoid(Ordering) }

// WithMaxRetransmissions prefers a flow of messages, each of which is given up
// after that many retransmissions, from 0 to 1000. TCP may still win, unless
// [WithMessages] rules it out.
func WithMaxRetransmissions(limit int) Option { return engine.WithMaxRetransmissions(limit) }

// WithMessageLifetime is like [WithMaxRetransmissions], but gives a message up
// after a time, from a millisecond to a day.
func WithMessageLifetime(lifetime time.Duration) Option { return engine.WithMessageLifetime(lifetime) }

// WithUDPPort offers [SCTPOverUDP] on a UDP port other than the number in the
// address: the peer's for a dial, and its own for a listener. Zero takes back an
// earlier WithUDPPort.
func WithUDPPort(port int) Option { return engine.WithUDPPort(port) }

// WithLocalAddresses requires multihoming: the association also uses these
// addresses of this host, and fails over between them. Only kernel [SCTP] can.
// None takes back an earlier WithLocalAddresses.
func WithLocalAddresses(addresses ...netip.Addr) Option {
	return engine.WithLocalAddresses(addresses...)
}

// Drain ends the SCTP associations and QUIC connections that this process dialled, each after its
// last flow, and waits for those that have none open. A program may call it
// before it exits, so that its peers need not time out. Later dials still work.
func Drain(ctx context.Context) error { return engine.Drain(ctx) }

// An Association tells how SCTP or QUIC carries a flow: mapped or plain, beside how many
// others, and with what delivery.
type Association = transports.Carriage
