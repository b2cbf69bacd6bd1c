package kernel

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	defaultStreams   = 1024
	defaultHeartbeat = 15 * time.Second // as package net's keep-alives
	defaultDeadAfter = time.Minute

	// SCTP's buffers do not grow by themselves. Without CAP_NET_ADMIN the
	// sysctls net.core.wmem_max and rmem_max cap this.
	bufferBytes = 4 << 20

	// A failed path is left after one timeout, so minRTO is far below RFC 9260's second, but
	// above the 200 ms for which a peer may delay a SACK.
	minRTO     = 300 * time.Millisecond
	initialRTO = time.Second
	// sackDelay is short because a sender that closes waits for the last SACK.
	sackDelay = 20 * time.Millisecond
	// maxRetransmits outlasts DeadAfter, and so only ends the associations of a
	// process that has exited.
	maxRetransmits = 40
)

func withDefaults(c assoc.Config) assoc.Config {
	c.Streams = cmp.Or(c.Streams, defaultStreams)
	c.DeadAfter = cmp.Or(c.DeadAfter, max(defaultDeadAfter, 4*c.Heartbeat))
	c.Heartbeat = cmp.Or(c.Heartbeat, min(defaultHeartbeat, c.DeadAfter/4))
	return c
}

// milliseconds rounds up, since to the kernel zero means "unchanged" or "never".
func milliseconds(d time.Duration) uint32 {
	const most = 24 * time.Hour
	return uint32((min(max(d, 1), most) + time.Millisecond - 1) / time.Millisecond)
}

// open returns an unbound socket that can have all the given addresses.
func open(addrs []netip.Addr, c assoc.Config) (socket, error) {
	family := unix.AF_INET
	if slices.ContainsFunc(addrs, netip.Addr.Is6) {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|socketFlags, unix.IPPROTO_SCTP)
	if err != nil {
		return socket{}, os.NewSyscallError("socket", err)
	}
	s := newSocket(fd)
	if err = configure(fd, c); err == nil {
		_, err = c.Settings.Apply(s.raw)
	}
	if err != nil {
		s.abort()
	}
	return s, err
}

func configure(fd int, c assoc.Config) error {
	for force, ask := range map[int]int{unix.SO_SNDBUFFORCE: unix.SO_SNDBUF, unix.SO_RCVBUFFORCE: unix.SO_RCVBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, force, bufferBytes) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, ask, bufferBytes) // the default works too
		}
	}
	maxRTO := c.DeadAfter / 8 // a peer gets several chances
	err := errors.Join(
		setOption(fd, sctp.SCTP_INITMSG, sctp.InitMsg{NumOstreams: c.Streams, MaxInstreams: c.Streams}),
		setOption(fd, sctp.SCTP_NODELAY, int32(1)),
		setOption(fd, sctp.SCTP_EVENTS, sctp.EventSubscribe{DataIO: 1, Association: 1, PartialDelivery: 1, AdaptationLayer: 1}),
		setOption(fd, sctp.SCTP_ADAPTATION_LAYER, c.Adaptation),
		setOption(fd, sctp.SCTP_DELAYED_SACK, sctp.SackTimer{SackDelay: milliseconds(sackDelay)}),
		setOption(fd, sctp.SCTP_RTOINFO, rtoInfo{
			InitialMs: milliseconds(min(initialRTO, maxRTO)), MinMs: milliseconds(min(minRTO, maxRTO)), MaxMs: milliseconds(maxRTO),
		}),
		setOption(fd, sctp.SCTP_ASSOCINFO, assocParams{MaxRetransmits: maxRetransmits}),
		// Quick failover (RFC 7829): the first timeout makes a path suspect.
		setOption(fd, optPeerAddrThresholds, peerAddrThresholds{PotentiallyFailed: 0}),
		// See enableHeartbeats.
		setOption(fd, sctp.SCTP_PEER_ADDR_PARAMS, peerAddrParams{Flags: heartbeatDisable}),
		setOption(fd, optFragmentInterleave, int32(1)),
	)
	// A sysctl may forbid this. Info reports whether the handshake negotiated it.
	_ = setOption(fd, optInterleaving, assocValue{Value: 1})
	return err
}

// enableHeartbeats turns heartbeats on. The kernel sends no data to an address that has not
// answered a heartbeat, so an end that is not multihomed keeps to the primary path.
func enableHeartbeats(fd int, primary sockaddr, c assoc.Config) error {
	params := peerAddrParams{Address: primary, HeartbeatMs: milliseconds(c.Heartbeat), Flags: heartbeatEnable}
	if len(c.LocalAddrs)+len(c.RemoteAddrs) == 0 {
		return setOption(fd, sctp.SCTP_PEER_ADDR_PARAMS, params)
	}
	// For every address. A heartbeat sent at once makes the spare paths ready after a round
	// trip.
	params.Address = sockaddr{}
	params.Flags |= heartbeatDemand
	return setOption(fd, sctp.SCTP_PEER_ADDR_PARAMS, params)
}
