package overudp

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// forbidFragments turns IP fragmentation off or on, and reports whether that worked. A socket
// takes the IPv4 options whatever its family, and only an IPv6 socket takes the others.
func forbidFragments(raw syscall.RawConn, forbid bool) (ok bool) {
	// PROBE also ignores what ICMP, which anyone can forge, has said of the path.
	mode4, mode6, mtu6 := unix.IP_PMTUDISC_PROBE, unix.IPV6_PMTUDISC_PROBE, 0
	if !forbid {
		// No router fragments IPv6, so we do, to a size that every path carries.
		mode4, mode6, mtu6 = unix.IP_PMTUDISC_DONT, unix.IPV6_PMTUDISC_DONT, minMTU6
	}
	_ = raw.Control(func(fd uintptr) {
		ok = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode4) == nil
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, mode6)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MTU, mtu6)
	})
	return ok
}

// reportUnreachable makes reads fail also for an unreachable host or network, which Linux
// otherwise does not report.
func reportUnreachable(raw syscall.RawConn, report bool) {
	value := 0
	if report {
		value = 1
	}
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, value)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVERR, value)
	})
}

func grantedBuffer(raw syscall.RawConn, asked int) int {
	granted := asked
	_ = raw.Control(func(fd uintptr) {
		if size, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF); err == nil {
			granted = size
		}
	})
	return granted
}
