package kernel

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// The constants of <linux/sctp.h> that package sctp lacks, or has wrong.
const (
	optFragmentInterleave = 18
	optPeerAddrThresholds = 31
	optAssocStats         = 112
	optPRSupported        = 113
	optPRAssocStatus      = 115
	optInterleaving       = 125

	policyLifetime    = 0x10
	policyRetransmits = 0x20

	heartbeatEnable  = 1
	heartbeatDisable = 2
	heartbeatDemand  = 4

	stateClosed          sctp.StatusState = 1
	stateEstablished     sctp.StatusState = 4
	stateShutdownAckSent sctp.StatusState = 8
)

// A sockaddr is a struct sockaddr_storage. The zero value means every address.
type sockaddr [128]byte

// These are written by setOption, which packs them.
type (
	assocValue struct{ _, Value uint32 }
	rtoInfo    struct{ _, InitialMs, MaxMs, MinMs uint32 }

	assocParams struct {
		_              uint32
		MaxRetransmits uint16
		_              [14]byte
	}
	peerAddrParams struct {
		_           uint32
		Address     sockaddr
		HeartbeatMs uint32
		_           [10]byte
		Flags       uint32
		_           [6]byte
	}
	peerAddrThresholds struct {
		_                         uintptrSized
		_                         sockaddr
		Failed, PotentiallyFailed uint16
		_                         [unsafe.Sizeof(uintptr(0)) - 4]byte
	}
	// uintptrSized is an association's id, padded to a sockaddr's alignment.
	uintptrSized [unsafe.Sizeof(uintptr(0))]byte
)

// These are read in place by getOption.
type (
	assocStats struct {
		_                   uintptrSized
		_                   sockaddr
		_                   [4]uint64
		packetsIn           uint64
		retransmitted       uint64
		_                   [3]uint64
		unorderedOut, _     uint64 // chunks, each counted when first sent
		orderedOut, _, _, _ uint64
	}
	prStatus struct {
		_               uint32
		_, policy       uint16
		abandonedUnsent uint64
		_               uint64
	}
)

// A notification is the start of any notification that we subscribe to.
type notification struct {
	sctp.NotificationHeader
	Body [12]byte
}

// change reads a struct sctp_assoc_change.
func (n notification) change() (state sctp.SCTPState, outStreams, inStreams uint16) {
	field := func(i int) uint16 { return binary.NativeEndian.Uint16(n.Body[2*i:]) }
	return sctp.SCTPState(field(0)), field(2), field(3)
}

// adaptation reads a struct sctp_adaptation_event.
func (n notification) adaptation() uint32 { return binary.NativeEndian.Uint32(n.Body[:]) }

// abandonedStream reads a struct sctp_pdapi_event.
func (n notification) abandonedStream() uint16 {
	return uint16(binary.NativeEndian.Uint32(n.Body[8:]))
}

func parseNotification(raw []byte) (n notification) {
	copy(bytesOf(&n), raw)
	return n
}

func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

// networkOrder converts a PPID to or from network order. The kernel does not convert it.
func networkOrder(ppid uint32) uint32 { return binary.BigEndian.Uint32(bytesOf(&ppid)) }

func setOption(fd, name int, value any) error {
	raw, err := binary.Append(nil, binary.NativeEndian, value)
	if err == nil {
		err = unix.SetsockoptString(fd, sctp.SOL_SCTP, name, string(raw))
	}
	if err != nil {
		return fmt.Errorf("set SCTP option %d: %w", name, err)
	}
	return nil
}

func getOption[T any](fd, level, name int, value *T) error {
	size := uint32(unsafe.Sizeof(*value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return os.NewSyscallError("getsockopt", errno)
	}
	return nil
}

// status returns the association's status, whose state is stateClosed once it has ended.
func status(fd int) (s sctp.Status) {
	if getOption(fd, sctp.SOL_SCTP, sctp.SCTP_STATUS, &s) != nil {
		return sctp.Status{State: stateClosed}
	}
	return s
}

// jiffy is the kernel's tick. RFC 6458 has the RTT in milliseconds, but Linux gives ticks.
var jiffy = sync.OnceValue(func() time.Duration {
	var tick unix.Timespec
	_ = unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &tick) // without it the RTT is unknown
	return time.Duration(tick.Nano())
})

// counters returns the association's counters. It fails once the association has ended.
func counters(fd int) (s assocStats, err error) {
	err = getOption(fd, sctp.SOL_SCTP, optAssocStats, &s)
	return s, err
}

// agreed reports whether both ends have an extension.
func agreed(fd, extension int) bool {
	var v assocValue
	return getOption(fd, sctp.SOL_SCTP, extension, &v) == nil && v.Value != 0
}

// queuedMemory returns the memory, in bytes, of messages that are unsent or unacknowledged.
func queuedMemory(fd int) (uint64, error) {
	var memory [unix.SK_MEMINFO_VARS]uint32
	err := getOption(fd, unix.SOL_SOCKET, unix.SO_MEMINFO, &memory)
	return uint64(memory[unix.SK_MEMINFO_WMEM_QUEUED]), err
}
