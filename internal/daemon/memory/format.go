package memory

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/neat-go/neat/cib"
)

// The bucket "meta" has the key "format", whose value is formatVersion in
// decimal. The bucket "paths" maps a serial number to a CRC-32 and a storedPath
// in JSON, and its sequence is the number of records. Integers are big-endian.
// bbolt has no checksum of its own for anything but its two meta pages.
const (
	formatVersion = 1

	metaBucket  = "meta"
	formatKey   = "format"
	pathsBucket = "paths"

	maxValueSize = 4096
)

// A storedPath has its durations in nanoseconds, and its times in Unix nanoseconds.
type storedPath struct {
	UID        int            `json:"uid"`
	Interface  string         `json:"interface,omitzero"`
	Subnet     netip.Prefix   `json:"subnet,omitzero"`
	Gateway    netip.Addr     `json:"gateway,omitzero"`
	Remote     netip.Addr     `json:"remote"`
	Port       uint16         `json:"port"`
	Transport  cib.Transport  `json:"transport"`
	Successes  int64          `json:"successes,omitzero"`
	Failures   int64          `json:"failures,omitzero"`
	Setup      time.Duration  `json:"setup,omitzero"`
	RTT        time.Duration  `json:"rtt,omitzero"`
	Throughput cib.BitRate    `json:"throughput,omitzero"`
	Loss       float64        `json:"loss,omitzero"`
	LossKnown  bool           `json:"loss_known,omitzero"`
	MTU        int            `json:"mtu,omitzero"`
	Updated    int64          `json:"updated"`
	RetryIn    *time.Duration `json:"retry_in,omitzero"` // from Updated, so that a step of the clock between the two is harmless
	Backoff    time.Duration  `json:"backoff,omitzero"`
	Mapped     bool           `json:"mapped,omitzero"`
}

func encodeSerial(serial uint64) []byte { return binary.BigEndian.AppendUint64(nil, serial) }

func encode(r record) ([]byte, error) {
	p, network := r.path, r.path.Key.Network
	stored := storedPath{
		UID: r.uid, Interface: network.Interface, Subnet: network.Subnet, Gateway: network.Gateway,
		Remote: p.Key.Remote.Addr(), Port: p.Key.Remote.Port(), Transport: p.Key.Transport,
		Successes: p.Successes, Failures: p.Failures,
		Setup: p.Setup, RTT: p.RTT, Throughput: p.Throughput, Loss: p.Loss, LossKnown: p.LossKnown, MTU: p.MTU,
		Updated: p.Updated.UnixNano(), Backoff: p.Backoff, Mapped: p.Mapped,
	}
	if !p.RetryAt.IsZero() {
		stored.RetryIn = new(min(p.RetryAt.Sub(p.Updated), p.Backoff))
	}
	text, err := json.Marshal(stored)
	if err != nil {
		return nil, err
	}
	return prependChecksum(text), nil
}

func prependChecksum(text []byte) []byte {
	value := make([]byte, 0, crc32.Size+len(text))
	return append(binary.BigEndian.AppendUint32(value, crc32.ChecksumIEEE(text)), text...)
}

func decode(value []byte) (record, error) {
	if len(value) < crc32.Size || len(value) > maxValueSize {
		return record{}, fmt.Errorf("a record has %d bytes", len(value))
	}
	text := value[crc32.Size:]
	if binary.BigEndian.Uint32(value) != crc32.ChecksumIEEE(text) {
		return record{}, errors.New("a record's checksum is wrong")
	}
	var s storedPath
	if err := json.Unmarshal(text, &s); err != nil {
		return record{}, fmt.Errorf("a record is malformed: %w", err)
	}
	path := cib.Path{
		Key: cib.PathKey{
			Network: cib.Network{Interface: s.Interface, Subnet: s.Subnet, Gateway: s.Gateway},
			Remote:  netip.AddrPortFrom(s.Remote, s.Port), Transport: s.Transport,
		},
		Successes: s.Successes, Failures: s.Failures,
		Setup: s.Setup, RTT: s.RTT, Throughput: s.Throughput, Loss: s.Loss, LossKnown: s.LossKnown, MTU: s.MTU,
		Updated: time.Unix(0, s.Updated), Backoff: s.Backoff, Mapped: s.Mapped,
	}
	if s.RetryIn != nil {
		path.RetryAt = path.Updated.Add(*s.RetryIn)
	}
	if !validPath(path) {
		return record{}, errors.New("a record is out of range")
	}
	return record{uid: s.UID, path: path}, nil
}
