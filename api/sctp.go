package api

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/neat-go/neat/internal/stack"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

const (
	maxRetransmissions = 1000
	maxLifetime        = 24 * time.Hour
)

// WithMessages requires a flow of messages: see [Flow.ReadMessage]. It is short
// for Require([MessageBoundaries]), and gives SCTP unless reliability is avoided.
func WithMessages() Option { return Require(MessageBoundaries) }

// WithUnordered prefers a flow of messages that may pass one another, so that a
// loss delays only its own. It is short for Avoid([Ordering]). TCP may still
// win, unless [WithMessages] rules it out.
func WithUnordered() Option { return Avoid(Ordering) }

// WithMaxRetransmissions prefers a flow of messages, each of which is given up
// after that many retransmissions, from 0 to 1000. TCP may still win, unless
// [WithMessages] rules it out.
func WithMaxRetransmissions(limit int) Option {
	if limit < 0 || limit > maxRetransmissions {
		return invalid(fmt.Errorf("%d cannot limit retransmissions: give 0 to %d", limit, maxRetransmissions))
	}
	return preferred("max_retransmissions", float64(limit))
}

// WithMessageLifetime is like [WithMaxRetransmissions], but gives a message up
// after a time, from a millisecond to a day.
func WithMessageLifetime(lifetime time.Duration) Option {
	if lifetime < time.Millisecond || lifetime > maxLifetime {
		return invalid(fmt.Errorf("%v is no lifetime for a message: give 1ms to %v", lifetime, maxLifetime))
	}
	return preferred("message_lifetime", float64(lifetime)/float64(time.Millisecond))
}

func preferred(key policy.Key, number float64) Option {
	return WithProperty(policy.Property{Key: key, Value: policy.Number(number), Precedence: policy.Optional})
}

// WithUDPPort offers [SCTPOverUDP] on a UDP port other than the number in the
// address: the peer's for a dial, and its own for a listener. Zero takes back an
// earlier WithUDPPort.
func WithUDPPort(port int) Option {
	switch {
	case port == 0:
		return Option{func(s *settings) error { s.unset("udp_port"); return nil }}
	case port < 0 || port > math.MaxUint16:
		return invalid(fmt.Errorf("%d is no UDP port: give 1 to %d", port, math.MaxUint16))
	default:
		return required("udp_port", policy.Number(float64(port)))
	}
}

// WithLocalAddresses requires multihoming: the association also uses these
// addresses of this host, and fails over between them. Only kernel [SCTP] can.
// None takes back an earlier WithLocalAddresses.
func WithLocalAddresses(addresses ...netip.Addr) Option {
	if len(addresses) == 0 {
		return Option{func(s *settings) error { s.unset("local_addresses"); return nil }}
	}
	members := make([]policy.Value, len(addresses))
	for i, address := range addresses {
		if !address.IsValid() {
			return invalid(fmt.Errorf("local address %d is the zero value: give an IP address of this host", i+1))
		}
		members[i] = policy.Text(address.String())
	}
	return required("local_addresses", policy.Set(members...))
}

// Drain ends the SCTP associations that this process dialled, each after its
// last flow, and waits for those that have none open. A program may call it
// before it exits, so that its peers need not time out. Later dials still work.
func Drain(ctx context.Context) error { return stack.Drain(ctx) }

// An Association tells how SCTP carries a flow: mapped or plain, beside how many
// others, and with what delivery.
type Association = transports.Carriage

func isSCTP(transport Transport) bool { return transport == SCTP || transport == SCTPOverUDP }
