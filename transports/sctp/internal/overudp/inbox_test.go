package overudp

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Whatever the order, and whatever is repeated or given up, the reader gets each
// reliable message once, the others at most once, and ordered ones in order.
func TestInboxProperty(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type sent struct {
			seq            streamSeq
			unordered, cut bool
			last           tsn
			data           []byte
		}
		first := tsn(rapid.SampledFrom([]uint32{1, math.MaxUint32 - 5, math.MaxInt32 - 5}).Draw(t, "first"))
		var (
			messages  []sent
			fragments []fragment
			sequence  [3]uint16
			next      = first
		)
		for id := range rapid.IntRange(1, 10).Draw(t, "messages") {
			m := sent{unordered: rapid.Bool().Draw(t, "unordered")}
			m.seq.stream = rapid.Uint16Range(0, 2).Draw(t, "stream")
			if !m.unordered {
				m.seq.sequence = sequence[m.seq.stream]
				sequence[m.seq.stream]++
			}
			count, size := rapid.IntRange(1, 4).Draw(t, "chunks"), rapid.SampledFrom([]int{1, 1, 1, 33_000}).Draw(t, "size")
			for i := range count {
				f := fragment{tsn: next, seq: m.seq, ppid: uint32(id), data: bytes.Repeat([]byte{byte(next)}, size)}
				for flag, set := range map[uint8]bool{flagBegin: i == 0, flagEnd: i == count-1, flagUnordered: m.unordered} {
					if set {
						f.flags |= flag
					}
				}
				m.data, m.last, next = append(m.data, f.data...), next, next+1
				copies := rapid.SampledFrom([]int{1, 1, 1, 1, 2, 0}).Draw(t, "copies")
				fragments, m.cut = append(fragments, slices.Repeat([]fragment{f}, copies)...), m.cut || copies == 0
			}
			messages = append(messages, m)
		}

		in := newInbox(first, 3)
		for _, f := range rapid.Permutation(fragments).Draw(t, "order") {
			if !in.seen.has(f.tsn) && !in.add(f) {
				t.Fatalf("chunk %d was refused", f.tsn)
			}
		}
		for _, m := range messages {
			if m.cut && m.unordered {
				in.skip(m.last, nil)
			} else if m.cut {
				in.skip(m.last, be.AppendUint16(be.AppendUint16(nil, m.seq.stream), m.seq.sequence))
			}
		}

		var partial [3][]byte
		got, latest := map[uint32]bool{}, [3]int{-1, -1, -1}
		for buffer := make([]byte, 50_000); in.readable(); {
			p := in.read(buffer)
			m := messages[p.PPID]
			partial[p.Stream] = append(partial[p.Stream], buffer[:p.N]...)
			if p.End {
				if got[p.PPID] || !bytes.Equal(partial[p.Stream], m.data) || !m.unordered && int(p.PPID) < latest[p.Stream] {
					t.Fatalf("message %d is repeated, damaged or out of order", p.PPID)
				}
				if got[p.PPID] = true; !m.unordered {
					latest[p.Stream] = int(p.PPID)
				}
			}
			if p.End || p.Abandoned {
				partial[p.Stream] = nil
			}
		}
		for id, m := range messages {
			if got[uint32(id)] == m.cut {
				t.Fatalf("message %d: lost a chunk is %v, and so is delivered", id, m.cut)
			}
		}
		if in.incomplete() || in.charged != 0 || len(in.held)+len(in.waiting)+len(slices.Concat(partial[:]...)) != 0 {
			t.Fatalf("left over: %d bytes, %d held, %d waiting", in.charged, len(in.held), len(in.waiting))
		}
	})
}

func TestGapHoldsUpOnlyItsStream(t *testing.T) {
	in := newInbox(1, 2) // chunk 1, the first of stream 0, is lost
	whole := func(n tsn, stream, sequence uint16, flags uint8) {
		in.add(fragment{n, streamSeq{stream, sequence}, uint32(n), flags | flagBegin | flagEnd, []byte{1}, 0})
	}
	whole(2, 0, 1, 0)
	whole(4, 1, 1, 0)
	whole(3, 1, 0, 0)
	whole(5, 0, 0, flagUnordered)
	whole(1, 0, 0, 0)
	var order []uint32
	for in.readable() {
		order = append(order, in.read(make([]byte, 1)).PPID)
	}
	if want := []uint32{3, 4, 5, 1, 2}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

func TestInboxIsBounded(t *testing.T) {
	for name, first := range map[string]tsn{"unread": 1, "behind a gap": 2} {
		in, data := newInbox(1, 1), make([]byte, 1000)
		for n := range tsn(20_000) {
			in.add(fragment{tsn: first + n, seq: streamSeq{0, uint16(first + n - 1)}, flags: flagBegin | flagEnd, data: data})
		}
		if in.charged > maxInbox || in.room() != 0 {
			t.Errorf("%s: it keeps %d bytes and offers %d", name, in.charged, in.room())
		}
		if first == 2 && !in.add(fragment{tsn: 1, flags: flagBegin | flagEnd, data: data}) {
			t.Error("a full inbox refused the chunk that would empty it")
		}
	}
}
