package backup

import (
	"bufio"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
)

const tagSize = 16

// errBadTag means that the peer has another key, or that a frame was changed in transit.
var errBadTag = errors.New("a message was damaged or forged on its way")

// A role is an end of a flow. It is part of each authentication tag, so that no frame can be
// reflected to its sender.
type role byte

const (
	roleSender   role = 'S'
	roleReceiver role = 'R'
)

// A wire carries authenticated messages over a flow. One goroutine may read while several
// write.
type wire struct {
	key        []byte
	self, peer role
	packs      bool // all messages travel in packs; set before concurrent use

	in       *bufio.Reader
	received uint64
	unpacked []message // and not yet read

	mu   sync.Mutex
	out  *bufio.Writer
	sent uint64
	pack pack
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

func (w *wire) tag(from role, serial uint64, head, payload []byte) []byte {
	return mac(w.key, binary.BigEndian.AppendUint64([]byte{byte(from)}, serial), head, payload)[:tagSize]
}

// queue writes messages, perhaps only to the buffer.
func (w *wire) queue(messages ...message) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range messages {
		payload := m.payload()
		if !w.packs {
			if err := w.writeFrame(m.kind, payload); err != nil {
				return err
			}
			continue
		}
		head := append(frameHead(m.kind, payload), payload...)
		if w.pack.size()+len(head)+len(m.content) > maxPacked {
			if err := w.writeFrame(msgPack, w.pack.take()); err != nil {
				return err
			}
		}
		w.pack.add(head, m.content)
	}
	return nil
}

func frameHead(kind messageType, payload []byte) []byte {
	return binary.BigEndian.AppendUint16([]byte{byte(kind)}, uint16(len(payload)))
}

func (w *wire) writeFrame(kind messageType, payload []byte) error {
	head := frameHead(kind, payload)
	tag := w.tag(w.self, w.sent, head, payload)
	w.sent++
	_, err := w.out.Write(slices.Concat(head, payload, tag))
	return err
}

// send writes messages, and all that was queued, to the flow.
func (w *wire) send(messages ...message) error {
	if err := w.queue(messages...); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pack.size() > 0 {
		if err := w.writeFrame(msgPack, w.pack.take()); err != nil {
			return err
		}
	}
	return w.out.Flush()
}

func (w *wire) read() (message, error) {
	if len(w.unpacked) == 0 {
		kind, payload, err := w.readFrame()
		switch {
		case err != nil:
			return message{}, err
		case w.packs != (kind == msgPack), kind == msgPut:
			return message{}, unexpected(message{kind: kind})
		case !w.packs:
			return parseMessage(kind, payload)
		}
		if w.unpacked, err = unpack(payload); err != nil {
			return message{}, err
		}
	}
	m := w.unpacked[0]
	w.unpacked = w.unpacked[1:]
	return m, nil
}

func (w *wire) readFrame() (messageType, []byte, error) {
	var head [3]byte
	if _, err := io.ReadFull(w.in, head[:]); err != nil {
		return 0, nil, unexpectedEOF(err)
	}
	length := int(binary.BigEndian.Uint16(head[1:]))
	if length > maxPayload && !w.packs {
		return 0, nil, fmt.Errorf("%w: a message of %d bytes", errProtocol, length)
	}
	body := make([]byte, length+tagSize)
	if _, err := io.ReadFull(w.in, body); err != nil {
		return 0, nil, unexpectedEOF(err)
	}
	if !hmac.Equal(body[length:], w.tag(w.peer, w.received, head[:], body[:length])) {
		return 0, nil, errBadTag
	}
	w.received++
	return messageType(head[0]), body[:length], nil
}

func (w *wire) expect(kind messageType) (message, error) {
	m, err := w.read()
	if err == nil && m.kind != kind {
		err = unexpected(m)
	}
	return m, err
}
