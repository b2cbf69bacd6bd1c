package ccc

import (
	"time"

	"golang.org/x/sys/unix"
)

// Linux paces bursts, not segments. On a short path it assumes a fast link: whatever the rate,
// a burst is largestBurst, halved for each burstHalving of the lowest RTT (tcp_tso_autosize,
// from Linux 5.18).
const (
	largestBurst Bytes = 64 << 10
	burstHalving       = 512 * time.Microsecond
)

// harmlessBurst is the longest time for which a burst may occupy the link. It is half of the
// shortest queue that a scavenger aims for.
const harmlessBurst = 2 * time.Millisecond

// burstsQueue reports whether a flow's bursts are too long for its rate, in bytes
// per second, while its RTT shows a queue.
func burstsQueue(info *unix.TCPInfo, rtt time.Duration, rate float64) bool {
	lowest := microseconds(info.Min_rtt)
	burst := largestBurst >> (lowest / burstHalving)
	return burst >= 3*sendSegment(info) && rtt > lowest+harmlessBurst && float64(burst) > rate*harmlessBurst.Seconds()
}

// disableGSO makes a socket send one segment at a time, for the rest of its life. No socket
// option does that, but Linux turns segmentation offload off for a socket that has ever had a
// TCP-MD5 key. The key here is for an address that no peer has, so it signs nothing, and it is
// removed at once.
func disableGSO(fd int) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	key := unix.TCPMD5Sig{Addr: unix.SockaddrStorage{Family: uint16(family)}, Keylen: 1}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key); err != nil {
		return err
	}
	key.Keylen = 0
	_ = unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key) // a key that stays does no harm
	// The change takes effect at the next route lookup. Setting this option drops the cached
	// route.
	direct, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DONTROUTE)
	if err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DONTROUTE, direct)
}
