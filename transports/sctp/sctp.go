// Package sctp is SCTP, in the kernel or over UDP, with transparent mapping:
// flows to the same peer share an association, each on streams of its own, and
// all but the first open without a round trip. A peer that does not map flows
// gets a plain association for each. docs/sctp-mapping.md has the protocol.
//
// The Data of each connection is a [transports.Stream].
package sctp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/kernel"
	"github.com/neat-go/neat/transports/sctp/internal/mapping"
	"github.com/neat-go/neat/transports/sctp/internal/overudp"
)

const (
	// heartbeat is short, so that a restarted peer is found early in an association's idle
	// time.
	heartbeat = 5 * time.Second
	// deadAfter is long enough to outlast a change of Wi-Fi network or of route.
	deadAfter = 45 * time.Second
)

// New returns the kernel's SCTP, which only Linux has here. Flows share an
// association only if they come from the same transport.
func New() transports.Multiplexer { return newTransport(transports.SCTP, kernel.Stack{}) }

// NewOverUDP returns SCTP over UDP (RFC 6951), which needs neither the kernel's
// support nor privilege. It has no multihoming.
func NewOverUDP() transports.Multiplexer {
	return newTransport(transports.SCTPOverUDP, overudp.Stack{})
}

type transport struct {
	name  transports.Name
	stack assoc.Stack

	mu    sync.Mutex
	peers map[key]*peer
	// sessions are those that Drain ends: all except the sessions of open listeners.
	sessions map[*mapping.Session]struct{}
}

func newTransport(name transports.Name, stack assoc.Stack) *transport {
	return &transport{
		name: name, stack: stack,
		peers: map[key]*peer{}, sessions: map[*mapping.Session]struct{}{},
	}
}

func (t *transport) Name() transports.Name { return t.name }

func (t *transport) Traits() transports.Traits {
	return transports.Traits{
		Reliable: true, Ordered: true, Messages: true, CongestionControl: true,
		Multistream: true, Handshake: true, Selectable: true,
	}
}

func (t *transport) Check(settings transports.Settings) error {
	_, err := t.check(settings)
	return err
}

func (t *transport) check(settings transports.Settings) (assoc.Features, error) {
	features, err := t.stack.Features()
	var lack string
	switch flow := settings.Flow; {
	case err != nil:
		return features, err
	case flow.Transmissions < 0 || flow.Lifetime < 0:
		return features, errors.New("a limit on transmissions or lifetime cannot be negative: use 0 for none")
	case len(settings.Addresses) > 0 && !features.Multihoming:
		lack = "multihoming: use one local address, or the kernel's SCTP"
	case flow.Lifetime > 0 && !features.LifetimeLimit:
		lack = "lifetimes of messages: limit their transmissions"
	case flow.Transmissions > 0 && !features.RetransmitLimit:
		lack = "limit on transmissions: give messages a lifetime"
	default:
		return features, nil
	}
	return features, fmt.Errorf("%s has no %s (%w)", t.name, lack, errors.ErrUnsupported)
}

func configure(settings transports.Settings) assoc.Config {
	return assoc.Config{
		Settings: settings, Adaptation: mapping.Adaptation, Streams: mapping.Streams,
		UDPPort: settings.UDPPort, LocalAddrs: settings.Addresses, PathMTU: settings.PathMTU,
		Heartbeat: heartbeat, DeadAfter: deadAfter,
	}
}

// A flow is mapped or plain.
type flow interface {
	transports.Stream
	Info() assoc.Info
}

func (t *transport) conn(f flow) transports.Conn {
	return transports.Conn{Data: f, Transport: t.name, Effect: f.Info().Effect}
}

func (t *transport) Drain(ctx context.Context) error {
	t.mu.Lock()
	ending := drain(t.sessions)
	t.mu.Unlock()
	return await(ctx, ending)
}

// drain calls Drain on each session, and returns those that are about to end.
func drain[T any](sessions map[*mapping.Session]T) (ending []*mapping.Session) {
	for session := range sessions {
		if session.Drain() {
			ending = append(ending, session)
		}
	}
	return ending
}

func await(ctx context.Context, sessions []*mapping.Session) error {
	for _, session := range sessions {
		select {
		case <-session.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
