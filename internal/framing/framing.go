// Package framing carries messages over a byte stream, with a message framer as in RFC 9622
// section 9.1.2. A [Framer] defines the format. A [Reader] and a [Writer] give it the
// behaviour of a transport that has messages of its own: each is taken whole or not at all.
package framing

import (
	"encoding/binary"
	"fmt"
	"syscall"
)

// MaxFrame is the longest message with its framing, in bytes. It is what one message of a
// mapped SCTP flow holds.
const MaxFrame = 16 << 20

// A Framer is the same as api.Framer, which documents it.
type Framer interface {
	AppendFrame(dst, message []byte) ([]byte, error)
	ParseFrame(data []byte) (message []byte, size int, err error)
}

const prefixSize = 4

// MaxMessage is the longest message that fits a frame with a length prefix.
const MaxMessage = MaxFrame - prefixSize

// LengthPrefix puts a message's length before it, in four big-endian bytes. Its value is the
// longest message that it sends or accepts.
type LengthPrefix int

// AppendFrame implements [Framer].
func (limit LengthPrefix) AppendFrame(dst, message []byte) ([]byte, error) {
	if len(message) > int(limit) {
		return nil, errTooLong("message", int64(len(message)), int(limit))
	}
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(message))), message...), nil
}

// ParseFrame implements [Framer]. It refuses a length before any of the message has come.
func (limit LengthPrefix) ParseFrame(data []byte) (message []byte, size int, _ error) {
	if len(data) < prefixSize {
		return nil, 0, nil
	}
	length := int64(binary.BigEndian.Uint32(data))
	if length > int64(limit) {
		return nil, 0, fmt.Errorf("the peer announced a message of %d bytes and the limit is %d; check that it has the same framer: %w", length, limit, syscall.EMSGSIZE)
	}
	if size = prefixSize + int(length); len(data) < size {
		return nil, 0, nil
	}
	return data[prefixSize:size], size, nil
}

func errTooLong(what string, length int64, limit int) error {
	return fmt.Errorf("a %s has %d bytes and the limit is %d, so split it: %w", what, length, limit, syscall.EMSGSIZE)
}

// Append is the framer's AppendFrame, within the limits that every framer must keep.
func Append(framer Framer, dst, message []byte) ([]byte, error) {
	frame, err := framer.AppendFrame(dst, message)
	switch size := len(frame) - len(dst); {
	case err != nil:
		return nil, err
	case size <= 0:
		return nil, fmt.Errorf("the framer made no frame of a message of %d bytes", len(message))
	case size > MaxFrame:
		return nil, errTooLong("frame", int64(size), MaxFrame)
	}
	return frame, nil
}

// An Error is a failure of framing, and not of the connection beneath it.
type Error struct{ Err error }

func (e Error) Error() string { return e.Err.Error() }
func (e Error) Unwrap() error { return e.Err }
