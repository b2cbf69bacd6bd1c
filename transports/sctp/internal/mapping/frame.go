package mapping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/neat-go/neat/transports"
)

// These are fixed by the protocol.
const (
	// Adaptation announces the protocol in the handshake. It spells "NEA1".
	Adaptation = 0x4e454131
	// MaxMessage is the longest message, in bytes.
	MaxMessage = 16 << 20

	ppid          = 0x4e454154 // "NEAT"
	maxFrame      = 16 << 10
	headerSize    = 14
	messageHeader = headerSize + 16
	initialCredit = 64 << 10
	// messageCost is the credit that a message takes beyond its length, so that empty messages
	// cannot fill the receiver's memory.
	messageCost = 128
	maxOffset   = 1 << 62
)

type kind uint8

const (
	kindOpen kind = iota + 1
	kindData
	kindMessage
	kindCredit
	kindFin
	kindClose
	kindReset
	kindSkip
	kindPriority
	kindGoAway
	// kindOptional and those above are ignored by a peer that does not know them.
	kindOptional kind = 0x80
)

const (
	flagStarved   = 1 << iota // DATA, MESSAGE: the sender has used up its credit
	flagUnordered             // OPEN, MESSAGE
	flagMessages              // OPEN
)

// The reasons in a RESET.
const (
	resetAborted = iota
	resetRefused
)

// errProtocol is what flows fail with when the peer breaks the protocol.
var errProtocol = errors.New("the peer broke the protocol that maps flows to SCTP streams")

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errProtocol, fmt.Sprintf(format, args...))
}

// A frame is one SCTP message. Each kind uses only some of the fields.
type frame struct {
	kind       kind
	flags      uint8
	generation uint32
	received   int64 // all below this offset has arrived or was skipped

	value      int64 // an offset, or the reason of a RESET
	length, at int   // of a message, and of data within it
	data       []byte

	priority                  float64
	transmissions, lifetimeMs uint32
}

var wire = binary.BigEndian

func (f *frame) append(b []byte) []byte {
	b = append(b, byte(f.kind), f.flags)
	b = wire.AppendUint64(wire.AppendUint32(b, f.generation), uint64(f.received))
	switch f.kind {
	case kindOpen:
		b = wire.AppendUint64(b, math.Float64bits(f.priority))
		b = wire.AppendUint32(wire.AppendUint32(b, f.transmissions), f.lifetimeMs)
	case kindPriority:
		b = wire.AppendUint64(b, math.Float64bits(f.priority))
	case kindMessage:
		b = wire.AppendUint64(b, uint64(f.value))
		b = wire.AppendUint32(wire.AppendUint32(b, uint32(f.length)), uint32(f.at))
	case kindCredit, kindFin, kindClose, kindReset, kindSkip:
		b = wire.AppendUint64(b, uint64(f.value))
	default:
	}
	return append(b, f.data...)
}

// bodySize is the minimum size after the header, for each kind of frame.
var bodySize = [...]int{
	kindOpen: 16, kindData: 1, kindMessage: 16, kindCredit: 8, kindFin: 8,
	kindClose: 8, kindReset: 8, kindSkip: 8, kindPriority: 8, kindGoAway: 0,
}

// parseFrame returns a frame whose data is a part of b.
func parseFrame(b []byte) (f frame, err error) {
	if len(b) < headerSize || len(b) > maxFrame {
		return f, violation("a frame of %d bytes", len(b))
	}
	f.kind, f.flags, f.generation = kind(b[0]), b[1], wire.Uint32(b[2:])
	body := b[headerSize:]
	switch {
	case f.kind >= kindOptional:
		return f, nil
	case f.kind == 0 || int(f.kind) >= len(bodySize):
		return f, violation("a frame of unknown type %d", f.kind)
	case len(body) < bodySize[f.kind]:
		return f, violation("a frame of type %d with only %d bytes", f.kind, len(b))
	}
	var value uint64
	switch f.kind {
	case kindGoAway:
	case kindData:
		f.data = body
	case kindOpen, kindPriority:
		if f.priority = math.Float64frombits(wire.Uint64(body)); !(f.priority > 0 && f.priority <= math.MaxFloat64) {
			return f, violation("priority %v", f.priority)
		}
		if f.kind == kindOpen {
			f.transmissions, f.lifetimeMs = wire.Uint32(body[8:]), wire.Uint32(body[12:])
		}
	case kindMessage:
		length, at := wire.Uint32(body[8:]), wire.Uint32(body[12:])
		value, f.data = wire.Uint64(body), body[16:]
		if length > MaxMessage || uint64(at)+uint64(len(f.data)) > uint64(length) {
			return f, violation("%d bytes at %d in a message of %d", len(f.data), at, length)
		}
		f.length, f.at = int(length), int(at)
	default:
		value = wire.Uint64(body)
	}
	received := wire.Uint64(b[6:])
	if max(value, received) > maxOffset {
		return f, violation("offset %d", max(value, received))
	}
	f.value, f.received = int64(value), int64(received)
	return f, nil
}

func openFrame(priority float64, d transports.Delivery) frame {
	f := frame{kind: kindOpen, priority: priority, transmissions: uint32(min(max(d.Transmissions, 0), math.MaxInt32))}
	if d.Lifetime > 0 {
		f.lifetimeMs = uint32(min((d.Lifetime-1).Milliseconds()+1, math.MaxUint32))
	}
	if d.Messages {
		f.flags |= flagMessages
	}
	if d.Unordered {
		f.flags |= flagUnordered
	}
	return f
}

// delivery is what an OPEN asks for.
func (f *frame) delivery() transports.Delivery {
	if f.flags&flagMessages == 0 {
		return transports.Delivery{}
	}
	return transports.Delivery{
		Messages: true, Unordered: f.flags&flagUnordered != 0,
		Transmissions: int(min(f.transmissions, math.MaxInt32)), Lifetime: time.Duration(f.lifetimeMs) * time.Millisecond,
	}
}
