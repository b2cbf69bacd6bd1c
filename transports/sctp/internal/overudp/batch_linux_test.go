package overudp

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func testSocket(t *testing.T) *socket {
	s := new(socket)
	s.adopt(udpSocket(t), 0)
	return s
}

func TestBatchesArriveAsTheirPackets(t *testing.T) {
	var packets [][]byte
	for i, size := range slices.Concat([]int{20, 300, 300, 100, 100, 9000}, slices.Repeat([]int{200}, maxSegments+2), []int{16}) {
		packets = append(packets, bytes.Repeat([]byte{byte(i)}, size))
	}
	for name, c := range map[string]struct{ offload, refused, batchReads, joined bool }{
		"with offload":                {offload: true, batchReads: true, joined: true},
		"without":                     {batchReads: true},
		"if the kernel refuses it":    {offload: true, refused: true, batchReads: true},
		"to a reader without batches": {offload: true},
	} {
		t.Run(name, func(t *testing.T) {
			from, to := testSocket(t), testSocket(t)
			if !from.segments.Load() {
				t.Skip("this kernel has no UDP segmentation")
			}
			if c.refused { // segmentation needs checksums
				want(t, from.raw.Control(func(fd uintptr) { want(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1), nil) }), nil)
			}
			serve := to.readEach
			if c.batchReads {
				to.setJoining(1)
				serve = to.serve
			}
			sent, err := from.sendMany(packets, route{remote: to.localAddr()}, c.offload)
			want(t, err, nil)
			want(t, to.conn.SetReadDeadline(time.Now().Add(time.Minute)), nil)
			var got [][]byte
			joined := false
			serve(func(datagram []byte, source route, more bool) {
				if got, joined = append(got, bytes.Clone(datagram)), joined || more; len(got) == sent || source.remote != from.localAddr() {
					_ = to.conn.Close()
				}
			}, func(error) { _ = to.conn.Close() })
			if !slices.EqualFunc(got, packets, bytes.Equal) || joined != c.joined {
				t.Errorf("%d of %d packets arrived; joined: %v", len(got), len(packets), joined)
			}
		})
	}
}

// Offload to the kernel's SCTP would crash the kernel.
func TestOnlyAPeerThatAsksGetsOffload(t *testing.T) {
	for _, asks := range []bool{false, true} {
		l := listen(t, "127.0.0.1:0", assoc.Config{PathMTU: ethernetMTU})
		s, peer := newScript(t, l), new(socket)
		s.ours.offload = asks
		server := s.connect(l, nil)
		peer.adopt(s.conn, 0)
		peer.setJoining(1)
		want(t, server.Send(t.Context(), assoc.Message{Data: make([]byte, 5000)}), nil)
		for buffer := make([]byte, maxDatagram); ; {
			n, err := s.conn.Read(buffer)
			if want(t, err, nil); chunkType(buffer[headerSize]) == chunkData {
				if _, single := parsePacket(buffer[:n]); single == (asks && l.socket.segments.Load()) {
					t.Errorf("the peer asks: %v, and got %d bytes at once", asks, n)
				}
				break
			}
		}
	}
}
