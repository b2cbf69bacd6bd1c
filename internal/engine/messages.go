package engine

import (
	"bytes"
	"sync"
)

const (
	// maxDatagram is the most that UDP's length field allows.
	maxDatagram = 1<<16 - 1
	// maxPayload is what IPv4's and UDP's headers leave of that.
	maxPayload = maxDatagram - 28

	// copyMessageSize is the size into which a copy cuts a byte stream. It
	// fits IPv6's smallest MTU, so it is never fragmented.
	copyMessageSize = 1200

	noMessages = "keeps no message boundaries; use Read and Write, or ask for messages"
)

var datagrams = sync.Pool{New: func() any { return new([maxDatagram]byte) }}

// HasMessages reports whether the flow keeps the boundaries of messages.
func (f *Flow) HasMessages() bool { return f.messages }

// ReadMessage returns the next message, whole.
func (f *Flow) ReadMessage() ([]byte, error) {
	if !f.messages {
		return nil, f.unsupported("read", noMessages)
	}
	if f.pieces != nil {
		message, err := f.pieces.ReadMessage()
		f.bytesRead.Add(int64(len(message)))
		return message, err
	}
	buffer := datagrams.Get().(*[maxDatagram]byte)
	defer datagrams.Put(buffer)
	n, err := f.Read(buffer[:])
	if err != nil {
		return nil, err
	}
	return bytes.Clone(buffer[:n]), nil
}

// WriteMessage sends one message.
func (f *Flow) WriteMessage(message []byte) error {
	if !f.messages {
		return f.unsupported("write", noMessages)
	}
	_, err := f.Write(message)
	return err
}
