package overudp

// A sack is a SACK chunk (RFC 9260 section 3.3.4).
type sack struct {
	through    tsn
	window     uint32 // bytes
	spans      []span // in order, less than 1<<16 after through
	duplicates []tsn
}

// parseSack leaves out gap reports from the first that is out of order.
func parseSack(value []byte) (s sack, ok bool) {
	const fixed = sackHeaderSize - tlvHeaderSize
	if len(value) < fixed {
		return sack{}, false
	}
	gaps, duplicates := int(be.Uint16(value[8:])), int(be.Uint16(value[10:]))
	if len(value) != fixed+4*(gaps+duplicates) {
		return sack{}, false
	}
	s = sack{through: tsn(be.Uint32(value)), window: be.Uint32(value[4:])}
	previous := uint16(0)
	for i := range gaps {
		first, last := be.Uint16(value[fixed+4*i:]), be.Uint16(value[fixed+4*i+2:])
		if first <= previous || last < first {
			break
		}
		s.spans, previous = append(s.spans, span{s.through + tsn(first), s.through + tsn(last)}), last
	}
	for i := range duplicates {
		s.duplicates = append(s.duplicates, tsn(be.Uint32(value[fixed+4*(gaps+i):])))
	}
	return s, true
}

func (s sack) highest() tsn { return (&tsnSet{s.through, s.spans}).highest() }

func (s sack) value() []byte {
	b := make([]byte, 0, sackHeaderSize+4*(len(s.spans)+len(s.duplicates)))
	b = be.AppendUint32(be.AppendUint32(b, uint32(s.through)), s.window)
	b = be.AppendUint16(be.AppendUint16(b, uint16(len(s.spans))), uint16(len(s.duplicates)))
	for _, span := range s.spans {
		b = be.AppendUint16(be.AppendUint16(b, uint16(span.first-s.through)), uint16(span.last-s.through))
	}
	for _, t := range s.duplicates {
		b = be.AppendUint32(b, uint32(t))
	}
	return b
}
