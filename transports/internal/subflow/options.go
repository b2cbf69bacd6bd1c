package subflow

import (
	"cmp"
	"os"
	"strings"
	"syscall"
)

// SyncPriority gives every subflow the socket's SO_PRIORITY. Linux gives a new one
// the priority that it derives from the TOS byte instead.
func SyncPriority(socket syscall.RawConn) {
	_ = socket.Control(func(fd uintptr) { syncPriority(int(fd)) }) // a closed socket has no subflows
}

// CongestionControl returns the name of the subflows' congestion control, or
// nothing if it is unknown, and whether that is the system's default.
func CongestionControl(socket syscall.RawConn) (name string, byDefault bool) {
	_ = socket.Control(func(fd uintptr) { name = congestionControl(int(fd)) }) // a closed socket has none
	standard, err := os.ReadFile("/proc/sys/net/ipv4/tcp_congestion_control")
	return name, err == nil && name == strings.TrimSpace(string(standard))
}

// SetCongestionControl changes the congestion control of every subflow, present and future.
func SetCongestionControl(socket syscall.RawConn, name string) (err error) {
	closed := socket.Control(func(fd uintptr) { err = setCongestionControl(int(fd), name) })
	return cmp.Or(closed, err)
}

// LimitUnsent makes writes wait while this many bytes are bound to no subflow.
// Zero restores the system's limit. It needs Linux 6.9.
func LimitUnsent(socket syscall.RawConn, bytes int) (err error) {
	closed := socket.Control(func(fd uintptr) { err = limitUnsent(int(fd), bytes) })
	return cmp.Or(closed, err)
}
