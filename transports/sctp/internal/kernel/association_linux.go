package kernel

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// An association is a connected one-to-one socket.
type association struct {
	socket
	info      assoc.Info
	payload   atomic.Int64 // follows the path MTU
	deadAfter time.Duration
	closed    chan struct{}

	// mu is held across system calls, none of which blocks. The kernel reports a failure to
	// only one caller, who must record it before another caller sees the end of the
	// association.
	mu           sync.Mutex
	failure      error
	aborted      bool
	watchdog     *time.Timer
	lastReceived time.Time
	packetsIn    uint64 // packets
	stats        assoc.Stats
	outbound
	inbound
}

// establish waits for the handshake and reads what it negotiated. It closes s if it fails.
func establish(ctx context.Context, s socket, local, remote netip.AddrPort, config assoc.Config) (assoc.Association, error) {
	a := &association{socket: s, info: assoc.Info{Local: local, Remote: remote}, deadAfter: config.DeadAfter, closed: make(chan struct{})}
	err := s.read(ctx, a.readHandshake)
	if err == nil {
		// Again, because an accepted socket inherits only some settings.
		a.info.Effect, err = config.Settings.Apply(s.raw)
	}
	if err == nil {
		err = s.control(func(fd int) error { return a.describe(fd, config) })
	}
	if err != nil {
		s.abort()
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastReceived, a.watchdog = time.Now(), time.AfterFunc(a.deadAfter/checksPerDeadAfter, a.checkPeer)
	return a, nil
}

// readHandshake takes the two notifications that the kernel queues, together,
// before any data. The second is there only if the peer announced an adaptation.
func (a *association) readHandshake(fd int) error {
	var raw [64]byte
	n, _, _, _, err := unix.Recvmsg(fd, raw[:], nil, 0)
	if err != nil {
		return err
	}
	var state sctp.SCTPState
	state, a.info.OutStreams, a.info.InStreams = parseNotification(raw[:n]).change()
	if n == 0 || state != sctp.SCTP_COMM_UP {
		return cmp.Or(a.check(fd), error(unix.ECONNREFUSED))
	}
	n, _, flags, _, err := unix.Recvmsg(fd, raw[:], nil, unix.MSG_PEEK)
	if next := parseNotification(raw[:max(n, 0)]); err == nil && flags&sctp.MSG_NOTIFICATION != 0 && next.Type == uint16(sctp.SCTP_ADAPTATION_INDICATION) {
		a.info.PeerAdaptation = next.adaptation() // Receive will skip it
	}
	return nil
}

// describe fills in a.info and turns heartbeats on. It accepts an association that has already
// ended, whose data can still be read.
func (a *association) describe(fd int, config assoc.Config) error {
	const minPayload, maxMessage = 1200, 1 << 20
	buffer, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	if err != nil {
		return err
	}
	a.info.MaxMessage = min(buffer/2, maxMessage) // the other half is for the kernel's overhead
	a.payload.Store(minPayload)
	if s := a.refresh(fd); s.State != stateClosed {
		a.info.Interleaving, a.info.PartialReliability = agreed(fd, optInterleaving), agreed(fd, optPRSupported)
		if err := enableHeartbeats(fd, s.PrimaryPeerAddr.Address, config); err != nil && status(fd).State == stateEstablished {
			return err
		}
	}
	return nil
}

// locked returns f, run under mu.
func (a *association) locked(f func(fd int) error) func(fd int) error {
	return func(fd int) error {
		a.mu.Lock()
		defer a.mu.Unlock()
		return f(fd)
	}
}

// check returns the association's failure, if it has failed. It needs mu.
func (a *association) check(fd int) error {
	if a.failure == nil {
		if errno, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
			a.fail(unix.Errno(errno))
		}
	}
	return a.failure
}

// fail keeps the first failure. It needs mu.
func (a *association) fail(err error) {
	if errors.Is(err, unix.ECONNABORTED) { // our kernel sent the ABORT
		err = errors.Join(err, unix.ECONNRESET)
	}
	a.failure = cmp.Or(a.failure, err)
}

// explain replaces net.ErrClosed with the reason why the socket was closed, unless Abort
// closed it.
func (a *association) explain(err error) error {
	if !errors.Is(err, net.ErrClosed) {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.aborted {
		return err
	}
	return cmp.Or(a.failure, err)
}

// poll checks holds repeatedly until it is true. It is for conditions that the kernel does not
// signal.
func (a *association) poll(ctx context.Context, holds func(fd int) bool) error {
	for began := time.Now(); ; {
		var done bool
		err := a.control(a.locked(func(fd int) error {
			done = holds(fd)
			return a.check(fd) // second, since a failure also empties the queues
		}))
		if done || err != nil {
			return a.explain(err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-a.closed:
		case <-time.After(pollInterval(began)):
		}
	}
}

func (a *association) Shutdown(ctx context.Context) error {
	// If this fails the association is already ending, and poll finds out how.
	_ = a.control(func(fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) })
	return a.poll(ctx, func(fd int) bool { return status(fd).State == stateClosed })
}

func (a *association) Abort() {
	a.mu.Lock()
	a.aborted = true
	a.mu.Unlock()
	a.release()
}

// release closes the socket. The caller must not hold mu, because closing waits for calls that
// may need it.
func (a *association) release() {
	var ending bool
	_ = a.control(a.locked(func(fd int) error {
		// In this state both ends have all the data, and an ABORT would make the peer doubt
		// that.
		ending = a.refresh(fd).State == stateShutdownAckSent
		a.watchdog.Stop()
		select {
		case <-a.closed:
		default:
			close(a.closed)
		}
		return nil
	}))
	if ending {
		_ = a.file.Close()
	} else {
		a.abort()
	}
}

// With checksPerDeadAfter checks, a dead peer is detected at most a quarter of DeadAfter late.
const checksPerDeadAfter = 8

// checkPeer ends an association whose peer is silent. The kernel sends the heartbeats, but its
// own limit is a count of timeouts, not a time.
func (a *association) checkPeer() {
	err := a.control(a.locked(func(fd int) error {
		c, ended := counters(fd)
		switch {
		case ended != nil:
			return ended
		case c.packetsIn != a.packetsIn:
			a.packetsIn, a.lastReceived = c.packetsIn, time.Now()
		case time.Since(a.lastReceived) >= a.deadAfter:
			a.fail(unix.ETIMEDOUT)
			return unix.ETIMEDOUT
		}
		a.watchdog.Reset(a.deadAfter / checksPerDeadAfter)
		return nil
	}))
	if errors.Is(err, unix.ETIMEDOUT) {
		a.release()
	}
}

// refresh reads the values that change with the path. It needs mu.
func (a *association) refresh(fd int) sctp.Status {
	s := status(fd)
	if path := s.PrimaryPeerAddr; s.FragmentationPoint > 0 {
		a.payload.Store(int64(s.FragmentationPoint))
		a.stats.RTT = time.Duration(path.SRTT) * jiffy()
		a.stats.CongestionWindow, a.stats.PathMTU = int(path.CWND), int(path.MTU)
	}
	return s
}

func (a *association) Info() assoc.Info {
	info := a.info
	info.Payload = min(int(a.payload.Load()), info.MaxMessage)
	return info
}

// Stats describes the primary path. After the end it has the last values seen.
func (a *association) Stats() assoc.Stats {
	_ = a.control(a.locked(func(fd int) error {
		a.refresh(fd)
		c, err := counters(fd)
		a.stats.Retransmits = max(a.stats.Retransmits, c.retransmitted)
		return err
	}))
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stats
}
