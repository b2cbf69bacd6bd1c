package overudp

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
)

// Sizes in bytes, from RFC 9260 section 3.
const (
	headerSize     = 12
	tlvHeaderSize  = 4 // of a chunk, a parameter or an error cause
	dataHeaderSize = 16
	sackHeaderSize = 16
	maxDatagram    = 1<<16 - 1
)

type chunkType uint8

const (
	chunkData             chunkType = 0
	chunkInit             chunkType = 1
	chunkInitAck          chunkType = 2
	chunkSack             chunkType = 3
	chunkHeartbeat        chunkType = 4
	chunkHeartbeatAck     chunkType = 5
	chunkAbort            chunkType = 6
	chunkShutdown         chunkType = 7
	chunkShutdownAck      chunkType = 8
	chunkError            chunkType = 9
	chunkCookieEcho       chunkType = 10
	chunkCookieAck        chunkType = 11
	chunkShutdownComplete chunkType = 14
	chunkPad              chunkType = 0x84 // RFC 4820
	chunkForwardTSN       chunkType = 0xc0 // RFC 3758

	// An unknown chunk with this bit is skipped; one without ends its packet.
	chunkSkippable chunkType = 0x80
	// The sender of an unknown chunk with this bit wants it reported.
	chunkReportable chunkType = 0x40
)

const (
	flagEnd       = 1 // DATA
	flagBegin     = 2
	flagUnordered = 4
	flagSackNow   = 8

	flagReflected = 1 // ABORT and SHUTDOWN COMPLETE: the tag is the sender's own
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	zeros      [maxProbe]byte
)

// A header is the common header of a packet, without its checksum.
type header struct {
	source, destination uint16
	tag                 uint32
}

// reply returns the header of an answer that carries tag.
func (h header) reply(tag uint32) header { return header{h.destination, h.source, tag} }

// start appends the header to b.
func (h header) start(b []byte) []byte {
	b = be.AppendUint16(be.AppendUint16(b, h.source), h.destination)
	return be.AppendUint32(be.AppendUint32(b, h.tag), 0)
}

// packet returns a whole packet of one chunk.
func (h header) packet(kind chunkType, flags uint8, value []byte) []byte {
	b := make([]byte, 0, headerSize+tlvHeaderSize+padded(len(value)))
	return seal(appendChunk(h.start(b), kind, flags, value))
}

// A packet has a good checksum and at least one chunk, all of them whole.
type packet struct {
	header
	body []byte
}

type chunk struct {
	kind  chunkType
	flags uint8
	value []byte
}

func parsePacket(b []byte) (p packet, ok bool) {
	if len(b) < headerSize+tlvHeaderSize || binary.LittleEndian.Uint32(b[8:]) != checksum(b) {
		return packet{}, false
	}
	p = packet{header{be.Uint16(b), be.Uint16(b[2:]), be.Uint32(b[4:])}, b[headerSize:]}
	return p, p.source != 0 && p.destination != 0 && wellFormed(p.body)
}

func (p packet) chunks() iter.Seq[chunk] {
	return func(yield func(chunk) bool) {
		for kind, value := range tlvs(p.body) {
			if !yield(chunk{chunkType(kind >> 8), uint8(kind), value}) {
				return
			}
		}
	}
}

func (p packet) first() chunk {
	kind, value, _, _ := cutTLV(p.body)
	return chunk{chunkType(kind >> 8), uint8(kind), value}
}

// reflected reports whether the packet carries its sender's own tag, as an answer from an end
// that has no association does.
func (p packet) reflected() bool {
	c := p.first()
	return (c.kind == chunkAbort || c.kind == chunkShutdownComplete) && c.flags&flagReflected != 0
}

// outOfTheBlue returns the answer, if any, to a packet that belongs to no
// association (RFC 9260 section 8.4). It is never longer than the packet.
func (p packet) outOfTheBlue() []byte {
	answer := chunkAbort
	for c := range p.chunks() {
		switch c.kind {
		case chunkAbort, chunkShutdownComplete, chunkCookieAck, chunkError, chunkInit:
			return nil
		case chunkShutdownAck:
			answer = chunkShutdownComplete
		default:
		}
	}
	if p.tag == 0 {
		return nil
	}
	return p.reply(p.tag).packet(answer, flagReflected, nil)
}

func checksum(b []byte) uint32 {
	sum := crc32.Update(crc32.Update(0, castagnoli, b[:8]), castagnoli, zeros[:4])
	return crc32.Update(sum, castagnoli, b[headerSize:])
}

func seal(b []byte) []byte {
	binary.LittleEndian.PutUint32(b[8:], checksum(b))
	return b
}

func padded(n int) int { return (n + 3) &^ 3 }

// cutTLV takes the first chunk or parameter from b. The last may lack padding.
func cutTLV(b []byte) (kind uint16, value, rest []byte, ok bool) {
	if len(b) < tlvHeaderSize {
		return 0, nil, nil, false
	}
	n := int(be.Uint16(b[2:]))
	if n < tlvHeaderSize || n > len(b) {
		return 0, nil, nil, false
	}
	return be.Uint16(b), b[tlvHeaderSize:n], b[min(padded(n), len(b)):], true
}

func tlvs(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for rest := b; ; {
			kind, value, next, ok := cutTLV(rest)
			if !ok || !yield(kind, value) {
				return
			}
			rest = next
		}
	}
}

func wellFormed(b []byte) bool {
	ok := true
	for ok && len(b) > 0 {
		_, _, b, ok = cutTLV(b)
	}
	return ok
}

func appendTLV(b []byte, kind uint16, value []byte) []byte {
	b = be.AppendUint16(be.AppendUint16(b, kind), uint16(tlvHeaderSize+len(value)))
	return append(append(b, value...), zeros[:padded(len(value))-len(value)]...)
}

func appendChunk(b []byte, kind chunkType, flags uint8, value []byte) []byte {
	return appendTLV(b, uint16(kind)<<8|uint16(flags), value)
}

// A tsn is a transmission sequence number. It wraps.
type tsn uint32

func (t tsn) after(u tsn) bool { return int32(t-u) > 0 }
