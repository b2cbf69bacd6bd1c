package api

import (
	"time"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/framing"
)

// A Framer marks where messages begin and end (RFC 9622 section 9.1.2). A frame is a message
// with those marks, and has from 1 byte to 16 MiB. Flows share a Framer, so it must keep no
// state, and none of the slices that it is given.
type Framer interface {
	// AppendFrame appends the frame of a message to dst. An error fails only that write.
	AppendFrame(dst, message []byte) ([]byte, error)
	// ParseFrame returns the message of the first frame in data, and the size of that frame.
	// The message may be a part of data. If the frame is not complete, the size is 0. An error
	// fails this read, and on a reliable, ordered flow all later reads too.
	ParseFrame(data []byte) (message []byte, size int, err error)
}

// WithFramer gives the flow messages on whichever transport wins, also with TLS: see
// [Flow.ReadMessage]. The peer must use the same framing, but need not be NEAT. Nil means
// [LengthPrefix] with the highest limit.
//
// A framer meets [WithMessages], and does not change which transports are tried.
func WithFramer(framer Framer) Option { return engine.WithFramer(framer) }

// LengthPrefix returns the framer that puts a message's length before it, in four big-endian
// bytes. A message of more than limit bytes fails a write or a read with [syscall.EMSGSIZE].
// The highest limit is 16 MiB less those four bytes, which a limit of 0 or less stands for.
func LengthPrefix(limit int) Framer {
	if limit <= 0 || limit > framing.MaxMessage {
		limit = framing.MaxMessage
	}
	return framing.LengthPrefix(limit)
}

// MessageOptions say how to deliver one message (RFC 9622 section 9.1.3). They replace
// [WithUnordered] and [WithMessageLifetime], so the zero value is ordered and never expires.
type MessageOptions struct {
	// Unordered lets the message pass others, and others pass it.
	Unordered bool
	// Lifetime, unless zero, is how long after the call the message is given up: from a
	// millisecond to a day. Giving a message up is no error.
	Lifetime time.Duration
}

// WriteMessageWith is [Flow.WriteMessage] with options, which SCTP without TLS honours in full.
// On a byte stream a message is always ordered, and expires only while it waits for room to be
// sent. On UDP it is never ordered. [Report.Unmet] lists what a message has asked for in vain.
func (f *Flow) WriteMessageWith(message []byte, options MessageOptions) error {
	return f.engine().WriteMessageWith(message, engine.MessageOptions(options))
}
