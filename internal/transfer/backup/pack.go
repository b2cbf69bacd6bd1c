package backup

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"io"
)

const (
	// maxPacked bounds a pack's messages and content before compression. That
	// leaves a frame room for what deflate can add.
	maxPacked = 60 << 10
	// maxPut is the largest file that travels in a pack.
	maxPut = 32 << 10
)

var errPack = fmt.Errorf("%w: malformed pack", errProtocol)

// A pack gathers messages for one frame. They share its tag, and their names and times
// compress well together. Content is not compressed.
type pack struct {
	heads, content []byte
	deflater       *flate.Writer
}

func (p *pack) size() int { return len(p.heads) + len(p.content) }

func (p *pack) add(head []byte, content string) {
	p.heads, p.content = append(p.heads, head...), append(p.content, content...)
}

// take returns the frame's payload, and empties the pack.
func (p *pack) take() []byte {
	payload := bytes.NewBuffer(make([]byte, 2, 2+p.size()))
	if p.deflater == nil {
		p.deflater, _ = flate.NewWriter(nil, flate.DefaultCompression) // the level is valid
	}
	p.deflater.Reset(payload)
	_, _ = p.deflater.Write(p.heads) // a buffer takes all
	_ = p.deflater.Close()
	binary.BigEndian.PutUint16(payload.Bytes(), uint16(payload.Len()-2))
	payload.Write(p.content)
	p.heads, p.content = p.heads[:0], p.content[:0]
	return payload.Bytes()
}

func unpack(payload []byte) (messages []message, err error) {
	content := fields{rest: payload}
	deflated := content.take(int(binary.BigEndian.Uint16(content.take(2))))
	inflated, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(deflated)), maxPacked+1))
	if err != nil || len(inflated) == 0 || len(inflated) > maxPacked {
		return nil, errPack
	}
	for heads := (fields{rest: inflated}); len(heads.rest) > 0; {
		kind := messageType(heads.take(1)[0])
		m, err := parseMessage(kind, heads.take(int(binary.BigEndian.Uint16(heads.take(2)))))
		if err != nil || heads.bad {
			return nil, errPack
		}
		if kind == msgPut {
			m.content = string(content.take(int(m.entry.size)))
		}
		messages = append(messages, m)
	}
	if content.bad || len(content.rest) > 0 {
		return nil, errPack
	}
	return messages, nil
}
