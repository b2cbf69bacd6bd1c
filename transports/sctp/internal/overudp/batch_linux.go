package overudp

import (
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/internal/pktinfo"
)

const (
	// What the kernel segments at once: UDP_MAX_SEGMENTS, and less than an IP packet.
	maxSegments, maxSegmented = 64, 65000

	// A socket gets readBuffers buffers after busyReads reads, and has only one again after a
	// pause.
	readBuffers = 8
	busyReads   = 256
	readPause   = time.Second
)

// batching is a socket's access to sendmmsg, recvmmsg and UDP segmentation.
type batching struct {
	batches  *ipv4.PacketConn // its batch calls work for IPv6 too
	segments atomic.Bool
}

func (s *socket) prepareBatching() {
	s.batches = ipv4.NewPacketConn(s.conn)
	_ = s.raw.Control(func(fd uintptr) {
		_, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT)
		s.segments.Store(err == nil)
	})
}

// writeBatch sends packets in one call. With offload, it makes one message of each run of
// packets that the kernel can segment.
func (s *socket) writeBatch(packets [][]byte, to route, offload bool) (sent int, err error) {
	var (
		peer     net.Addr
		source   []byte
		messages []ipv4.Message
	)
	if !s.connected {
		peer, source = net.UDPAddrFromAddrPort(to.remote), pktinfo.From(to.local)
	}
	for rest, segments := packets, offload && s.segments.Load(); len(rest) > 0; {
		m := ipv4.Message{Buffers: rest[:1], OOB: source, Addr: peer}
		if n := runLength(rest); segments && n > 1 {
			m.Buffers, m.OOB = rest[:n], append(segmentSize(len(rest[0])), source...)
		}
		messages, rest = append(messages, m), rest[len(m.Buffers):]
	}
	for len(messages) > 0 {
		n, err := s.batches.WriteBatch(messages, 0)
		if errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
			// The route cannot segment, as with IPsec or an interface that computes no checksums.
			s.segments.Store(false)
			n, err = s.writeEach(packets[sent:], to)
			return sent + n, err
		} else if err != nil {
			return sent, err
		}
		for _, m := range messages[:n] {
			sent += len(m.Buffers)
		}
		messages = messages[n:]
	}
	return sent, nil
}

// runLength returns how many of the first packets can be the segments of one message. All but
// the last must have the same size, and the last may be smaller.
func runLength(packets [][]byte) int {
	n, size := 1, len(packets[0])
	for n < min(len(packets), maxSegments, maxSegmented/size) && len(packets[n-1]) == size && len(packets[n]) <= size {
		n++
	}
	return n
}

// segmentSize returns the control message that has the kernel cut a message into datagrams.
func segmentSize(size int) []byte {
	b := make([]byte, unix.CmsgSpace(2))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	h.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(b[unix.CmsgLen(0):], uint16(size))
	return b
}

// joinedSize returns the size of the datagrams that the kernel has joined into one message, or
// 0 if it has not.
func joinedSize(control []byte) int {
	for len(control) >= unix.CmsgLen(0) {
		h, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if h.Level == unix.SOL_UDP && h.Type == unix.UDP_GRO && len(data) >= 4 {
			return int(binary.NativeEndian.Uint32(data))
		}
		control = rest
	}
	return 0
}

// readBatches is serve with recvmmsg and receive offload. It returns false if the kernel
// lacks that call.
func (s *socket) readBatches(handle func(datagram []byte, from route, more bool), failed func(error)) bool {
	s.setJoining(1)
	messages, reads, readAt := withReadBuffers(nil, 1), 0, time.Now()
	for {
		n, err := s.batches.ReadBatch(messages, 0)
		switch {
		case errors.Is(err, net.ErrClosed):
			return true
		case errors.Is(err, unix.ENOSYS):
			s.setJoining(0)
			return false
		case err != nil:
			failed(err)
			continue
		}
		for _, m := range messages[:n] {
			peer, ok := m.Addr.(*net.UDPAddr)
			if !ok {
				continue
			}
			from := route{unmap(peer.AddrPort()), pktinfo.Destination(m.OOB[:m.NN])}
			data, size := m.Buffers[0][:m.N], joinedSize(m.OOB[:m.NN])
			for ; 0 < size && size < len(data); data = data[size:] {
				handle(data[:size:size], from, true)
			}
			handle(data, from, false)
		}
		now := time.Now()
		if reads++; now.Sub(readAt) > readPause {
			messages, reads = []ipv4.Message{messages[0]}, 0
		} else if reads == busyReads {
			messages = withReadBuffers(messages, readBuffers)
		}
		readAt = now
	}
}

func (s *socket) setJoining(on int) {
	// Without the option, each datagram is a message of its own.
	_ = s.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_GRO, on) })
}

func withReadBuffers(messages []ipv4.Message, n int) []ipv4.Message {
	for len(messages) < n {
		messages = append(messages, ipv4.Message{
			Buffers: [][]byte{make([]byte, maxDatagram)}, OOB: make([]byte, pktinfo.Size+unix.CmsgSpace(4)),
		})
	}
	return messages
}
