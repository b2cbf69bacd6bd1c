package transports

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// FlowSettings are what one flow asks of a transport that has streams.
type FlowSettings struct {
	// Flows share an association only if their Group and Realm are equal, and
	// so are their socket settings. Realm is opaque: it stands for the user on
	// whose behalf the flow is dialled, and for its security.
	Group, Realm string
	// Priority is the flow's weight in its association. Zero means 1.
	Priority float64
	Delivery
}

// Delivery is how a flow's data reaches the peer. The zero value is a reliable
// byte stream. Any other field implies Messages.
type Delivery struct {
	// Messages makes each Write one message, and each Read return one.
	Messages bool
	// Unordered lets a message pass earlier ones that are delayed.
	Unordered bool
	// Transmissions, unless zero, is how often a message is sent at most: 1
	// means that it is never retransmitted.
	Transmissions int
	// Lifetime, unless zero, is how long a message is worth sending.
	Lifetime time.Duration
}

// Partial reports whether messages may be given up.
func (d Delivery) Partial() bool { return d.Transmissions > 0 || d.Lifetime > 0 }

// A Multiplexer is a [Transport] whose flows can share an association.
type Multiplexer interface {
	Transport
	// Check returns why this host cannot open flows with these settings, with the remedy, or
	// nil. It sends nothing, and is cheap after the first call.
	Check(Settings) error
	// Ready reports whether Dial would now take a stream of an open
	// association, and so need no round trip.
	Ready(remote netip.AddrPort, settings Settings) bool
	// Drain ends the associations that were dialled, each after its last flow,
	// and waits for those that have none open. A process calls it before it
	// exits, so that its peers see a clean end. Later dials still work.
	Drain(ctx context.Context) error
}

// A Stream is the Data of a flow on an SCTP association, beneath any TLS, or on QUIC. Its
// Close returns once the peer has what was written, or a time limit has passed.
type Stream interface {
	net.Conn
	CloseWrite() error
	// Abort closes the flow and discards what is unsent. The peer gets an error.
	Abort() error
	// ReadMessage returns the next message whole, in a slice that the caller
	// owns. Read instead fails with [io.ErrShortBuffer] if it does not fit.
	// Both apply only if the Carriage has Messages.
	ReadMessage() ([]byte, error)
	// WaitReadable returns nil once Read would not block, and takes no data.
	// It heeds the read deadline as Read does.
	WaitReadable(context.Context) error
	// SetPriority changes the flow's weight in its association.
	SetPriority(weight float64)
	Carriage() Carriage
	Stats() (Stats, bool)
}

// Carriage is how an association carries a flow.
type Carriage struct {
	// Mapped means that the flow is one stream of an association that others
	// can share. Otherwise it is plain, and has the association to itself.
	Mapped bool
	// Flows is how many flows are open on the association, including this one.
	Flows int
	// Priority and Delivery are the settings in effect. An accepted flow that is mapped has
	// the settings of its dialler.
	Priority float64
	Delivery
}

// Stream returns the SCTP or QUIC flow beneath Data, if there is one.
func (c Conn) Stream() (Stream, bool) {
	data := c.Data
	if secure, ok := data.(*secureConn); ok {
		data = secure.records.Conn
	}
	stream, ok := data.(Stream)
	return stream, ok
}
