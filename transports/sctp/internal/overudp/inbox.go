package overudp

import (
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	// fragmentCost is what we charge, in bytes, for keeping a chunk of any size.
	fragmentCost = 64
	// The sender does not know of that charge, and probes a closed window, so we
	// keep more than we announce.
	maxInbox = receiveWindow + 2<<20
	// maxAhead is how far past a gap we take chunks. It keeps the 16 bits of a
	// gap report and of a stream's sequence numbers unambiguous.
	maxAhead = 1<<15 - 1
	// A message is passed on in pieces once this many bytes of it are here.
	pieceSize = 64 << 10
	// A message of more chunks than this never overtakes a gap, which bounds the work of
	// finding its ends.
	maxOvertaking = 128
)

// A fragment is a DATA chunk. One without data stands for an abandoned message's end.
type fragment struct {
	tsn   tsn
	seq   streamSeq
	ppid  uint32
	flags uint8
	data  []byte
	read  int // bytes of data
}

// A streamSeq is a stream, and a message's sequence number among the ordered messages of that
// stream.
type streamSeq struct{ stream, sequence uint16 }

func parseFragment(c chunk) (f fragment, ok bool) {
	const fixed = dataHeaderSize - tlvHeaderSize
	v := c.value
	if len(v) <= fixed {
		return fragment{}, false
	}
	return fragment{tsn(be.Uint32(v)), streamSeq{be.Uint16(v[4:]), be.Uint16(v[6:])}, be.Uint32(v[8:]), c.flags, v[fixed:], 0}, true
}

func (f fragment) is(flag uint8) bool { return f.flags&flag != 0 }
func (f fragment) cost() int          { return len(f.data) + fragmentCost }

// continues reports whether f can be the next fragment of the message that has g.
func (f fragment) continues(g fragment) bool {
	return !f.is(flagBegin) && !g.is(flagEnd) && f.seq.stream == g.seq.stream
}

// An inbox turns chunks into messages. The chunks of a message have consecutive TSNs, and a
// stream's messages have TSNs in their order, so delivering chunks in the order of their TSNs
// is always right. Past a gap, a whole message overtakes if it is unordered or the next of its
// stream.
type inbox struct {
	streams uint16
	seen    tsnSet
	held    map[tsn]fragment  // past a gap
	waiting map[streamSeq]tsn // where whole messages begin among those
	next    map[uint16]uint16 // by stream, the sequence number that is due

	// The message that is arriving in order, if open.
	open, begun bool       // begun: some of it is ready, or read
	latest      fragment   // without its data
	parts       []fragment // not yet ready
	partBytes   int

	ready    []fragment
	charged  int    // bytes
	received uint64 // bytes, ever
}

func newInbox(first tsn, streams uint16) inbox {
	return inbox{
		streams: streams, seen: tsnSet{through: first - 1},
		held: make(map[tsn]fragment), waiting: make(map[streamSeq]tsn), next: make(map[uint16]uint16),
	}
}

// room returns the window to announce. The window opens only in large steps (silly window
// avoidance).
func (in *inbox) room() int {
	if room := receiveWindow - in.charged; room >= pieceSize {
		return room
	}
	return 0
}

func (in *inbox) readable() bool   { return len(in.ready) > 0 }
func (in *inbox) incomplete() bool { return in.open || len(in.seen.spans) > 0 }

// add takes a chunk that has not been seen, unless there is no room.
func (in *inbox) add(f fragment) bool {
	before := in.seen.through
	// What fills the first gap is taken beyond the limit, unless the reader has
	// something to free: otherwise a full inbox could never empty.
	unblocks := f.tsn == before+1 && !in.readable()
	if f.tsn-before > maxAhead || in.charged+f.cost() > maxInbox && !unblocks {
		return false
	}
	in.seen.add(f.tsn)
	if f.seq.stream >= in.streams { // acknowledged and dropped: RFC 9260 section 6.5
		in.advance(before, in.seen.through)
		return true
	}
	f.data = clone(f.data)
	in.charged += f.cost()
	in.received += uint64(len(f.data))
	if f.tsn == before+1 {
		in.assemble(f)
		in.advance(f.tsn, in.seen.through)
	} else {
		in.held[f.tsn] = f
		if in.overtake(f.tsn) {
			in.release(f.seq.stream)
		}
	}
	return true
}

// skip handles a FORWARD TSN: the sender has abandoned all chunks through t, and the listed
// messages.
func (in *inbox) skip(t tsn, places []byte) {
	before, highest := in.seen.through, in.seen.highest()
	if !t.after(before) {
		return
	}
	in.seen.fill(t)
	if t.after(highest) {
		in.advance(before, highest+1)
	} else {
		in.advance(before, in.seen.through)
	}
	for ; len(places) >= 4; places = places[4:] {
		if p := (streamSeq{be.Uint16(places), be.Uint16(places[2:])}); p.stream < in.streams {
			in.pass(p)
			in.release(p.stream)
		}
	}
}

// advance assembles what is held after from, through to.
func (in *inbox) advance(from, to tsn) {
	for t := from + 1; !t.after(to); t++ {
		f, ok := in.held[t]
		if !ok { // skipped, or part of a message that overtook
			in.abandon()
			continue
		}
		delete(in.held, t)
		if first, ok := in.waiting[f.seq]; ok && first == t {
			delete(in.waiting, f.seq)
		}
		in.assemble(f)
	}
}

// assemble takes the next chunk in order.
func (in *inbox) assemble(f fragment) {
	if !in.open || !f.continues(in.latest) {
		if in.abandon(); !f.is(flagBegin) {
			in.charged -= f.cost()
			return
		}
	}
	in.open, in.latest, in.latest.data = true, f, nil
	in.parts, in.partBytes = append(in.parts, f), in.partBytes+f.cost()
	if in.begun || f.is(flagEnd) || in.partBytes >= pieceSize {
		in.ready, in.begun = append(in.ready, in.parts...), true
		in.dropParts()
	}
	if f.is(flagEnd) {
		in.open, in.begun = false, false
		if !f.is(flagUnordered) {
			in.pass(f.seq)
			in.release(f.seq.stream)
		}
	}
}

// abandon gives up on the open message.
func (in *inbox) abandon() {
	if in.begun {
		in.ready = append(in.ready, in.latest)
		in.charged += in.latest.cost()
	}
	in.charged -= in.partBytes
	in.open, in.begun = false, false
	in.dropParts()
}

func (in *inbox) dropParts() {
	clear(in.parts)
	in.parts, in.partBytes = in.parts[:0], 0
}

// pass records that no message up to p is still to come in its stream.
func (in *inbox) pass(p streamSeq) {
	if int16(p.sequence-in.next[p.stream]) >= 0 {
		in.next[p.stream] = p.sequence + 1
	}
}

// release passes on the whole messages that have become due in a stream.
func (in *inbox) release(stream uint16) {
	for len(in.waiting) > 0 {
		due := streamSeq{stream, in.next[stream]}
		first, ok := in.waiting[due]
		if delete(in.waiting, due); !ok || !in.overtake(first) {
			return
		}
	}
}

// overtake passes on the held message that has chunk t, if it is whole and due.
func (in *inbox) overtake(t tsn) bool {
	first, ok := in.held[t]
	last := first
	for ok && !last.is(flagEnd) {
		next, found := in.held[last.tsn+1]
		ok, last = found && next.continues(last) && next.tsn-t < maxOvertaking, next
	}
	for ok && !first.is(flagBegin) {
		previous, found := in.held[first.tsn-1]
		ok, first = found && first.continues(previous) && last.tsn-previous.tsn < maxOvertaking, previous
	}
	if !ok || in.begun && in.latest.seq.stream == first.seq.stream {
		return false
	}
	if !first.is(flagUnordered) {
		if first.seq.sequence != in.next[first.seq.stream] {
			in.waiting[first.seq] = first.tsn
			return false
		}
		in.pass(first.seq)
	}
	for t := first.tsn; t != last.tsn+1; t++ {
		in.ready = append(in.ready, in.held[t])
		delete(in.held, t)
	}
	return true
}

// read copies as much of the first ready message as is there and fits.
func (in *inbox) read(p []byte) assoc.Piece {
	first := in.ready[0]
	piece := assoc.Piece{Stream: first.seq.stream, PPID: first.ppid, Abandoned: len(first.data) == 0}
	for {
		f := &in.ready[0]
		n := copy(p[piece.N:], f.data[f.read:])
		f.read, piece.N, in.charged = f.read+n, piece.N+n, in.charged-n
		if f.read < len(f.data) {
			return piece
		}
		recycle(f.data)
		piece.End, in.charged = f.is(flagEnd), in.charged-fragmentCost
		*f, in.ready = fragment{}, in.ready[1:]
		if piece.End || piece.Abandoned || !in.readable() {
			return piece
		}
		if next := in.ready[0]; len(next.data) == 0 || next.seq.stream != piece.Stream {
			return piece
		}
	}
}
