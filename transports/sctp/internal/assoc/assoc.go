// Package assoc defines the interface of the two SCTP stacks: the kernel's, and ours over UDP.
// Package assoctest checks a stack against that interface.
package assoc

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/neat-go/neat/transports"
)

// A Stack makes associations. It is safe for concurrent use.
type Stack interface {
	// Features fails with errors.ErrUnsupported if the stack cannot run here.
	Features() (Features, error)
	// Dial returns once the handshake is complete, and ctx bounds only the handshake. A
	// refusal is syscall.ECONNREFUSED, and a setting that cannot be applied is a
	// *transports.SettingError.
	Dial(ctx context.Context, remote netip.AddrPort, config Config) (Association, error)
	// Listen takes a "host:port" as package net does. Port 0 picks a free one.
	Listen(ctx context.Context, address string, config Config) (Listener, error)
}

// Features are what only some stacks can do.
type Features struct {
	Multihoming     bool
	RetransmitLimit bool // Delivery.Limit may be LimitRetransmits
	LifetimeLimit   bool // Delivery.Limit may be LimitLifetime
}

// Config describes the local end of an association. Zero picks a default.
type Config struct {
	// Settings are applied to the socket. A stack takes what is specific to
	// SCTP from the fields below, never from Settings.
	Settings transports.Settings
	// Adaptation, unless zero, is announced in INIT or INIT ACK (RFC 5061).
	Adaptation uint32
	// Streams is how many streams to ask for and allow, in each direction.
	Streams uint16
	// UDPPort is the remote UDP port of a dial and the local one of a listener
	// (RFC 6951). Over UDP, zero means the SCTP port's number.
	UDPPort uint16
	// LocalAddrs are further addresses of a multihomed end.
	LocalAddrs []netip.Addr
	// RemoteAddrs are further addresses at which a dial may reach the peer.
	RemoteAddrs []netip.Addr
	// PathMTU is the size of IP packet, in bytes, that is known to pass.
	PathMTU int
	// Heartbeat is the silence after which the peer is probed, and DeadAfter
	// the silence after which the association fails with syscall.ETIMEDOUT.
	Heartbeat, DeadAfter time.Duration
}

// A Listener accepts associations whose handshake is complete.
type Listener interface {
	// Accept fails with net.ErrClosed after Close.
	Accept() (Association, error)
	// Close refuses new associations and aborts those that Accept has not returned. Accepted
	// associations stay open.
	Close() error
	Addr() net.Addr
}

// An Association carries messages on numbered streams. One goroutine at a time
// may Send and one may Receive; the other methods may be called from any.
//
// After an ABORT from the peer, or its restart, calls fail with
// syscall.ECONNRESET, after its death with syscall.ETIMEDOUT, and after Abort
// with net.ErrClosed. All errors are matched with errors.Is.
type Association interface {
	// Send queues a copy of one whole message of 1 to Info.MaxMessage bytes. It
	// waits while the send buffer is full. If it fails with ctx.Err(), nothing
	// was queued. Once either end began a shutdown it fails with syscall.EPIPE.
	// Messages go out at once, in the order of the calls as far as the stack
	// can arrange it: there is no Nagle delay.
	Send(ctx context.Context, m Message) error

	// Writable waits until the stack is about to run out of data that it has
	// never sent, and returns how many bytes (at least 1) it wants now. A caller
	// that hands over no more, rounded up to a message, keeps the congestion
	// window full and still decides the order: what it sends next waits in the
	// stack for a few packets or milliseconds at most. It fails as Send does,
	// and only the goroutine that sends may call it.
	Writable(ctx context.Context) (bytes int, err error)

	// Receive copies the next message of any stream into p. What does not fit
	// follows in later pieces, between which other streams' pieces may come. A
	// stack may also split a message that is longer than Info.Payload. A caller
	// that stops receiving closes the receive window. If it fails with
	// ctx.Err(), nothing was consumed. The error is io.EOF only after a graceful
	// shutdown by either end, and after all that the peer sent.
	Receive(ctx context.Context, p []byte) (Piece, error)

	// Flush waits until the peer has acknowledged, or the stack has abandoned,
	// everything for which Send had returned before the call.
	Flush(ctx context.Context) error

	// Shutdown delivers what was sent, ends the association in both directions
	// and waits for that. If ctx ends first, the shutdown goes on. Receive still
	// returns what arrived. Abort must follow, to free the association.
	Shutdown(ctx context.Context) error

	// Abort frees the association and wakes all calls. Unless the association
	// had ended already, the peer gets an ABORT. It may be called again.
	Abort()

	// Info is cheap, and stays valid after the end.
	Info() Info
	// Stats may cost a system call.
	Stats() Stats
}

// A Message is one SCTP user message.
type Message struct {
	Stream uint16
	PPID   uint32 // as a number: big-endian on the wire
	Data   []byte
	// Frequent says that more such messages follow soon, so a stack need not ask the peer to
	// acknowledge this one at once.
	Frequent bool
	Delivery
}

// Delivery says how a message travels. The zero value is reliable and ordered.
// Messages of one stream may differ in it.
type Delivery struct {
	Unordered   bool
	Limit       Limit
	Retransmits int           // with LimitRetransmits; 0 sends once
	Lifetime    time.Duration // with LimitLifetime
}

// A Limit says when a stack abandons a message (RFC 3758, RFC 7496). With a peer that cannot
// skip messages, no message is abandoned.
type Limit uint8

// The limits.
const (
	Reliable Limit = iota
	LimitRetransmits
	LimitLifetime
)

// A Piece is a received message, or a part of one.
type Piece struct {
	Stream uint16
	PPID   uint32
	N      int  // bytes copied
	End    bool // the message is complete
	// Abandoned says that the rest of the stream's unfinished message will
	// never come. N is 0.
	Abandoned bool
}

// Info is what the handshake negotiated.
type Info struct {
	// Local and Remote are the primary addresses, with the SCTP ports.
	Local, Remote netip.AddrPort
	// PeerAdaptation is zero if the peer announced none.
	PeerAdaptation        uint32
	InStreams, OutStreams uint16
	// Payload is the longest message, in bytes, that fits one packet now.
	Payload int
	// MaxMessage is the longest message that Send takes: at least 64 KiB.
	MaxMessage int
	// Interleaving and PartialReliability say what both ends support.
	Interleaving, PartialReliability bool
	// Effect is the result of applying Config.Settings.
	Effect transports.Effect
}

// Stats is the state of an association. What a stack does not know is zero.
type Stats struct {
	RTT              time.Duration // smoothed
	CongestionWindow int           // bytes
	PathMTU          int           // bytes of an IP packet
	// BytesSent and BytesReceived count user data once.
	BytesSent, BytesReceived uint64
	Retransmits              uint64 // chunks
}

// An Addr is an SCTP address, as a net.Addr.
type Addr struct{ netip.AddrPort }

// Network returns "sctp".
func (Addr) Network() string { return "sctp" }

// OpError wraps the error of a call on the association, as package net would.
func (i Info) OpError(op string, err error) error {
	return &net.OpError{Op: op, Net: "sctp", Source: Addr{i.Local}, Addr: Addr{i.Remote}, Err: err}
}
