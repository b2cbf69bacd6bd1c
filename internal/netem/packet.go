package netem

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// A Direction is one of the two ways along a path.
type Direction int

// The directions.
const (
	ToServer Direction = iota
	ToClient
)

// A Protocol is an IP protocol number.
type Protocol uint8

// The protocols whose ports a [Packet] shows.
const (
	TCP  Protocol = 6
	UDP  Protocol = 17
	SCTP Protocol = 132
)

// A Packet is an IP packet as it enters a link. IPv6 extension headers are not
// followed, and fields that a packet lacks are zero.
type Packet struct {
	Direction Direction
	At        time.Time // when the host sent it
	Size      int       // in bytes, with the IP header

	Src, Dst netip.AddrPort
	Protocol Protocol
	DSCP     uint8
	ECN      uint8

	SYN, ACK, FIN, RST bool
	// MPTCP reports a Multipath TCP option of any subtype.
	MPTCP bool

	// Data is the whole packet. It is valid only during the call of a
	// [Filter], and nil in a capture.
	Data []byte
}

// IPv6 reports whether p is an IPv6 packet.
func (p Packet) IPv6() bool { return p.Src.Addr().Is6() }

// A Filter decides whether a packet may enter a link. Calls for one path come
// one at a time and hold up its emulator, so a Filter must be quick and must
// not call methods of that [Path].
type Filter func(Packet) (pass bool)

// DropIPv6 is a [Filter] that loses all IPv6 without telling the sender.
func DropIPv6(p Packet) bool { return !p.IPv6() }

const (
	ipv4Header = 20
	ipv6Header = 40
	tcpHeader  = 20
)

// decode fills in all that the bytes of a packet tell.
func decode(data []byte) Packet {
	p := Packet{Size: len(data), Data: data}
	var (
		src, dst netip.Addr
		class    uint8
		payload  []byte
	)
	switch {
	case len(data) >= ipv4Header && data[0]>>4 == 4:
		class, p.Protocol = data[1], Protocol(data[9])
		src, dst = netip.AddrFrom4([4]byte(data[12:])), netip.AddrFrom4([4]byte(data[16:]))
		if fragmentOffset := binary.BigEndian.Uint16(data[6:]) & 0x1fff; fragmentOffset == 0 {
			payload = data[min(int(data[0]&0xf)*4, len(data)):]
		}
	case len(data) >= ipv6Header && data[0]>>4 == 6:
		class, p.Protocol = data[0]<<4|data[1]>>4, Protocol(data[6])
		src, dst = netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:]))
		payload = data[ipv6Header:]
	}
	p.DSCP, p.ECN = class>>2, class&3

	var srcPort, dstPort uint16
	if len(payload) >= 4 && (p.Protocol == TCP || p.Protocol == UDP || p.Protocol == SCTP) {
		srcPort, dstPort = binary.BigEndian.Uint16(payload), binary.BigEndian.Uint16(payload[2:])
	}
	p.Src, p.Dst = netip.AddrPortFrom(src, srcPort), netip.AddrPortFrom(dst, dstPort)

	if p.Protocol == TCP && len(payload) >= tcpHeader {
		flags := payload[13]
		p.FIN, p.SYN, p.RST, p.ACK = flags&0x01 != 0, flags&0x02 != 0, flags&0x04 != 0, flags&0x10 != 0
		if end := int(payload[12]>>4) * 4; end > tcpHeader && end <= len(payload) {
			p.MPTCP = hasMPTCP(payload[tcpHeader:end])
		}
	}
	return p
}

// markCongestion sets the ECN field of a packet that [decode] found to have one.
func markCongestion(packet []byte) {
	if packet[0]>>4 == 6 {
		packet[1] |= 0x30
		return
	}
	before := binary.BigEndian.Uint16(packet)
	packet[1] |= 0x03
	// The header's checksum is updated as in equation 3 of RFC 1624.
	sum := uint32(^binary.BigEndian.Uint16(packet[10:])) + uint32(^before) + uint32(binary.BigEndian.Uint16(packet))
	sum = sum&0xffff + sum>>16
	binary.BigEndian.PutUint16(packet[10:], ^uint16(sum+sum>>16)) //nolint:gosec // The carry is folded in.
}

func hasMPTCP(options []byte) bool {
	const end, padding, multipath = 0, 1, 30
	for len(options) >= 2 && options[0] != end {
		switch kind, size := options[0], int(options[1]); {
		case kind == padding:
			options = options[1:]
		case size < 2 || size > len(options):
			return false
		case kind == multipath:
			return true
		default:
			options = options[size:]
		}
	}
	return false
}
