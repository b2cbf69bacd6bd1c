package backup

import (
	"bufio"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
)

const sealSize = 16

// errSeal means another key, or a frame that was changed on its way.
var errSeal = errors.New("a message was damaged or forged on its way")

// A role is an end of a flow. It is part of each seal, so that no frame can be
// reflected.
type role byte

const (
	roleSender   role = 'S'
	roleReceiver role = 'R'
)

// A wire carries sealed messages over a flow. One goroutine may read while
// several write.
type wire struct {
	key        []byte
	self, peer role

	in       *bufio.Reader
	received uint64

	mu   sync.Mutex
	out  *bufio.Writer
	sent uint64
}

func newWire(flow io.ReadWriter, self role) *wire {
	w := &wire{self: self, peer: roleSender, in: bufio.NewReader(flow), out: bufio.NewWriter(flow)}
	if self == roleSender {
		w.peer = roleReceiver
	}
	return w
}

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

func (w *wire) seal(from role, serial uint64, head, payload []byte) []byte {
	return mac(w.key, binary.BigEndian.AppendUint64([]byte{byte(from)}, serial), head, payload)[:sealSize]
}

// queue writes messages, perhaps only to the buffer.
func (w *wire) queue(messages ...message) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range messages {
		payload := m.payload()
		head := binary.BigEndian.AppendUint16([]byte{byte(m.kind)}, uint16(len(payload)))
		seal := w.seal(w.self, w.sent, head, payload)
		w.sent++
		if _, err := w.out.Write(append(append(head, payload...), seal...)); err != nil {
			return err
		}
	}
	return nil
}

// send writes messages, and all that was queued, to the flow.
func (w *wire) send(messages ...message) error {
	if err := w.queue(messages...); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.out.Flush()
}

func (w *wire) read() (message, error) {
	var head [3]byte
	if _, err := io.ReadFull(w.in, head[:]); err != nil {
		return message{}, unexpectedEOF(err)
	}
	length := int(binary.BigEndian.Uint16(head[1:]))
	if length > maxPayload {
		return message{}, fmt.Errorf("%w: a message of %d bytes", errProtocol, length)
	}
	body := make([]byte, length+sealSize)
	if _, err := io.ReadFull(w.in, body); err != nil {
		return message{}, unexpectedEOF(err)
	}
	if !hmac.Equal(body[length:], w.seal(w.peer, w.received, head[:], body[:length])) {
		return message{}, errSeal
	}
	w.received++
	return parseMessage(messageType(head[0]), body[:length])
}

func (w *wire) expect(kind messageType) (message, error) {
	m, err := w.read()
	if err == nil && m.kind != kind {
		err = unexpected(m)
	}
	return m, err
}
