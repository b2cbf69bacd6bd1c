package transports

import "golang.org/x/sys/unix"

// Values of SO_PRIORITY, from linux/pkt_sched.h. They need no privilege. The queues
// pfifo_fast and prio serve them in three bands.
const (
	priorityBestEffort  = 0
	priorityFiller      = 1 // the last band
	priorityInteractive = 6 // the first
)

// Code points of RFC 8622 and RFC 4594.
const (
	dscpLowerEffort DSCP = 1
	dscpLowPriority DSCP = 8  // CS1
	dscpRealTime    DSCP = 32 // CS4; all above it are for calls, conferences and control
)

// setQueuePriority gives a marked socket the priority in this host's queues that its DSCP
// calls for. Linux would derive a priority from the TOS bits of RFC 1349, which put AF41 last.
func (s Settings) setQueuePriority(fd uintptr) {
	// Reading TCP_INFO also makes MPTCP create its first subflow. A subflow that is created
	// later would get Linux's priority instead of ours.
	info, notTCP := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	// In the last band a handshake would wait until other traffic ends, and the dial time out.
	handshakeAhead := notTCP == nil && (info.State == unix.BPF_TCP_CLOSE || info.State == unix.BPF_TCP_LISTEN)
	priority := priorityBestEffort
	switch {
	case s.DSCP >= dscpRealTime:
		priority = priorityInteractive
	case (s.DSCP == dscpLowerEffort || s.DSCP == dscpLowPriority) && !s.HasDeadline && !handshakeAhead:
		priority = priorityFiller
	}
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PRIORITY, priority) // every socket takes these values
}
