package overudp

// A chunk cannot be fragmented again once it has a TSN, so what was in flight when the path
// MTU fell has to travel in IP fragments. Only a router fragments IPv4, and a router that
// drops silently does not. So between two NEAT ends, the sender also cuts such a packet into
// pieces itself.

const (
	// chunkPiece is NEAT's own, and goes only to a peer that announced our adaptation. A peer
	// that does not know the chunk skips it.
	chunkPiece chunkType = 0xbe
	// A piece begins with its offset in the packet.
	pieceHeaderSize = 2
	flagLastPiece   = 1
)

// cutPacket returns packets of at most size bytes that carry a sealed one.
func cutPacket(h header, b []byte, size int) (pieces [][]byte) {
	room := (size - headerSize - tlvHeaderSize - pieceHeaderSize) &^ 3
	for at := 0; at < len(b); at += room {
		end, flags := at+room, uint8(0)
		if end >= len(b) {
			end, flags = len(b), flagLastPiece
		}
		pieces = append(pieces, h.packet(chunkPiece, flags, append(be.AppendUint16(nil, uint16(at)), b[at:end]...)))
	}
	return pieces
}

// An assembly is the start of the one packet whose pieces are arriving. A piece out of order
// loses the packet, and the checksum catches a mix of two packets.
type assembly []byte

// add returns the packet that a piece completes.
func (a *assembly) add(c chunk) (p packet, ok bool) {
	if len(c.value) < pieceHeaderSize {
		return packet{}, false
	}
	at := int(be.Uint16(c.value))
	if at == 0 {
		*a = nil
	}
	if at != len(*a) {
		return packet{}, false
	}
	if *a = append(*a, c.value[pieceHeaderSize:]...); c.flags&flagLastPiece == 0 {
		return packet{}, false
	}
	whole := *a
	*a = nil
	return parsePacket(whole)
}
