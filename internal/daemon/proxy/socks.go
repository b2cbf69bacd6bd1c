package proxy

import (
	"bufio"
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// From RFC 1928 and RFC 1929.
const (
	socksVersion = 5
	loginVersion = 1

	methodNone         = 0x00
	methodPassword     = 0x02
	methodUnacceptable = 0xff

	loginSucceeded = 0
	loginFailed    = 1

	commandConnect = 1

	addressIPv4 = 1
	addressName = 3
	addressIPv6 = 4
)

// SOCKS4 is recognised only to reject it.
const (
	socks4Version  = 4
	socks4Rejected = 91
)

// A socksReply is the REP field of RFC 1928.
type socksReply byte

const (
	replySucceeded socksReply = iota
	replyFailure
	replyNotAllowed
	replyNetworkUnreachable
	replyHostUnreachable
	replyRefused
	replyTTLExpired
	replyBadCommand
	replyBadAddressType
)

// socks is one SOCKS5 handshake. Its format bounds it to about 1 KiB.
type socks struct {
	// rejection is the failure message for the current stage of the handshake. It is nil in
	// the last stage, where the reply depends on the cause.
	rejection []byte
}

func (s *socks) read(in *bufio.Reader, out io.Writer, password string) (r request, err error) {
	m := &message{in: in}
	if r.intent, err = s.negotiate(m, out, password); err != nil {
		return request{}, err
	}
	s.rejection = nil
	r.address, err = readConnect(m)
	return r, err
}

func (s *socks) negotiate(m *message, out io.Writer, required string) (intent, error) {
	if m.octet() == socks4Version {
		s.rejection = []byte{0, socks4Rejected, 0, 0, 0, 0, 0, 0}
		return intent{}, refusef(malformed, "SOCKS4 is not served; use SOCKS5")
	}
	s.rejection = []byte{socksVersion, methodUnacceptable}
	switch methods := m.lengthPrefixed(); {
	case m.err != nil:
		return intent{}, m.err
	case slices.Contains(methods, methodPassword): // first choice even if not required, as it carries the intent
		if _, err := out.Write([]byte{socksVersion, methodPassword}); err != nil {
			return intent{}, err
		}
		return s.login(m, out, required)
	case !slices.Contains(methods, methodNone):
		return intent{}, refusef(unauthorized, "no usable SOCKS5 method is offered; offer user name and password")
	case required != "":
		return intent{}, refusef(unauthorized, "this proxy needs its password, and the SOCKS5 client offers none")
	default:
		_, err := out.Write([]byte{socksVersion, methodNone})
		return anonymous, err
	}
}

func (s *socks) login(m *message, out io.Writer, required string) (intent, error) {
	s.rejection = []byte{loginVersion, loginFailed}
	if version := m.octet(); m.err == nil && version != loginVersion {
		return intent{}, refusef(malformed, "the SOCKS5 login has version %d, not %d", version, loginVersion)
	}
	user, password := m.lengthPrefixed(), m.lengthPrefixed()
	if m.err != nil {
		return intent{}, m.err
	}
	in, err := authorize(string(user), string(password), required)
	if err != nil && required == "" && len(password) == 0 && isAccountName(string(user)) {
		in, err = anonymous, nil
	}
	if err == nil {
		_, err = out.Write([]byte{loginVersion, loginSucceeded})
	}
	return in, err
}

func readConnect(m *message) (address string, err error) {
	head := m.bytes(4)
	version, command, addressType := head[0], head[1], head[3]
	var host string
	switch {
	case m.err != nil:
		return "", m.err
	case version != socksVersion:
		return "", refusef(malformed, "the SOCKS5 request has version %d", version)
	case command != commandConnect:
		return "", refusef(badCommand, "SOCKS5 command %d is not served; use CONNECT", command)
	case addressType == addressIPv4:
		host = netip.AddrFrom4([4]byte(m.bytes(4))).String()
	case addressType == addressIPv6:
		host = netip.AddrFrom16([16]byte(m.bytes(16))).String()
	case addressType == addressName:
		// Some clients send an IPv6 address as a name, brackets included.
		if host = string(m.lengthPrefixed()); strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
			host = host[1 : len(host)-1]
		}
	default:
		return "", refusef(badAddressType, "SOCKS5 address type %d is unknown; send IPv4, IPv6 or a name", addressType)
	}
	port := binary.BigEndian.Uint16(m.bytes(2))
	if m.err != nil {
		return "", m.err
	}
	return joinTarget(host, strconv.Itoa(int(port)))
}

func (*socks) granted(bound netip.AddrPort) []byte { return replySucceeded.encode(bound) }

func (s *socks) refused(why *refusal) []byte {
	if s.rejection != nil {
		return s.rejection
	}
	return why.reply.encode(netip.AddrPortFrom(netip.IPv4Unspecified(), 0))
}

func (r socksReply) encode(bound netip.AddrPort) []byte {
	addressType := byte(addressIPv6)
	if bound.Addr().Is4() {
		addressType = addressIPv4
	}
	reply := append([]byte{socksVersion, byte(r), 0, addressType}, bound.Addr().AsSlice()...)
	return binary.BigEndian.AppendUint16(reply, bound.Port())
}

// A message reads the fields of a SOCKS message. After the first error, every field reads as
// zero.
type message struct {
	in  io.Reader
	err error
}

func (m *message) bytes(n int) []byte {
	field := make([]byte, n)
	if m.err == nil {
		_, m.err = io.ReadFull(m.in, field)
	}
	return field
}

func (m *message) octet() byte { return m.bytes(1)[0] }

// lengthPrefixed reads a field that has its length in front.
func (m *message) lengthPrefixed() []byte { return m.bytes(int(m.octet())) }
