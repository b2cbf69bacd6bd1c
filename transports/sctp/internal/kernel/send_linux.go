package kernel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"time"
	"unsafe"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	// The kernel is given what it sends in backlogTime, within these bounds.
	backlogTime            = 2 * time.Millisecond
	minBacklog, maxBacklog = 6000, 256 << 10 // bytes

	// chunkOverhead is less than what the kernel charges for a chunk besides its
	// data: a struct sk_buff, its shared info and a struct sctp_chunk.
	chunkOverhead = 384
)

// outbound tracks what the kernel does not report: how much it has yet to send, and what the
// peer has acknowledged.
type outbound struct {
	unsent      []int32 // the size of each chunk, oldest first
	unsentBytes int
	left        uint64 // chunks that had left the queue at the last check
	checkAt     int    // the length of unsent at which Send checks again
	expiring    bool   // a message had a lifetime
	// charged is a lower bound on the memory that all reliable messages took.
	charged uint64
}

func (a *association) Send(ctx context.Context, m assoc.Message) error {
	if len(m.Data) == 0 || len(m.Data) > a.info.MaxMessage {
		return fmt.Errorf("a message has 1 to %d bytes, not %d: %w", a.info.MaxMessage, len(m.Data), unix.EMSGSIZE)
	}
	if m.Stream >= a.info.OutStreams {
		return fmt.Errorf("the association has %d streams, and so no stream %d: %w", a.info.OutStreams, m.Stream, unix.EINVAL)
	}
	cmsg := cmsgOf(m)
	return a.explain(a.write(ctx, a.locked(func(fd int) error {
		if a.failure != nil {
			return a.failure
		}
		_, err := unix.SendmsgN(fd, m.Data, bytesOf(&cmsg), nil, unix.MSG_NOSIGNAL)
		switch {
		case err == nil:
			a.queued(fd, m)
			return nil
		case wouldBlock(err):
			return err
		case errors.Is(err, unix.EPIPE), errors.Is(err, unix.ESHUTDOWN):
			return cmp.Or(a.check(fd), error(unix.EPIPE))
		case status(fd).State == stateClosed:
			a.fail(err)
			return a.failure
		}
		return os.NewSyscallError("sendmsg", err)
	})))
}

// A sndRcvCmsg is the control message that goes with each piece of data.
type sndRcvCmsg struct {
	header unix.Cmsghdr
	sctp.SndRcvInfo
}

func cmsgOf(m assoc.Message) sndRcvCmsg {
	e := sndRcvCmsg{
		unix.Cmsghdr{Level: sctp.SOL_SCTP, Type: sctp.SCTP_CMSG_SNDRCV},
		sctp.SndRcvInfo{Stream: m.Stream, PPID: networkOrder(m.PPID)},
	}
	e.header.SetLen(int(unsafe.Sizeof(e)))
	switch m.Limit {
	case assoc.LimitRetransmits:
		e.Flags, e.TTL = policyRetransmits, uint32(min(max(m.Retransmits, 0), math.MaxInt32))
	case assoc.LimitLifetime:
		e.Flags, e.TTL = policyLifetime, milliseconds(m.Lifetime)
	case assoc.Reliable:
	}
	if m.Unordered {
		e.Flags |= sctp.SCTP_UNORDERED
	}
	return e
}

// queued accounts for a message that the kernel took. It needs mu.
func (a *association) queued(fd int, m assoc.Message) {
	for rest, payload := len(m.Data), int(a.payload.Load()); rest > 0; rest -= payload {
		a.unsent = append(a.unsent, int32(min(rest, payload)))
	}
	a.unsentBytes += len(m.Data)
	a.stats.BytesSent += uint64(len(m.Data))
	a.expiring = a.expiring || m.Limit == assoc.LimitLifetime
	if m.Limit == assoc.Reliable {
		a.charged += uint64(len(m.Data) + chunkOverhead)
	}
	if len(a.unsent) > a.checkAt { // for a caller that never asks Writable
		a.refresh(fd)
		a.dropSent(fd)
		a.checkAt = 2*len(a.unsent) + 256
	}
}

// dropSent drops the chunks that have left the kernel's queue. It needs mu.
func (a *association) dropSent(fd int) {
	c, err := counters(fd)
	if err != nil {
		return
	}
	left := c.orderedOut + c.unorderedOut
	if expired := (prStatus{policy: policyLifetime}); a.expiring && getOption(fd, sctp.SOL_SCTP, optPRAssocStatus, &expired) == nil {
		left += expired.abandonedUnsent
	}
	gone := min(left-a.left, uint64(len(a.unsent)))
	if gone < uint64(len(a.unsent)) {
		// The kernel may have fragmented a message differently from our count. An empty send
		// buffer corrects the count.
		if memory, err := queuedMemory(fd); err == nil && memory == 0 {
			gone = uint64(len(a.unsent))
		}
	}
	for _, size := range a.unsent[:gone] {
		a.unsentBytes -= int(size)
	}
	a.unsent, a.left = a.unsent[gone:], left
}

func (a *association) Writable(ctx context.Context) (bytes int, err error) {
	hasRoom := a.locked(func(fd int) error {
		if a.refresh(fd).State != stateEstablished || a.failure != nil {
			return cmp.Or(a.check(fd), error(unix.EPIPE))
		}
		a.dropSent(fd)
		backlog := int(int64(a.stats.CongestionWindow) * int64(backlogTime) / int64(max(a.stats.RTT, backlogTime)))
		if bytes = min(max(backlog, minBacklog), maxBacklog) - a.unsentBytes; bytes <= 0 {
			return unix.EAGAIN
		}
		return nil
	})
	if err = ctx.Err(); err == nil {
		err = a.control(hasRoom)
	}
	// An acknowledgement wakes us, unless it only reports a gap or opens the window.
	for began := time.Now(); wouldBlock(err); {
		soon, cancel := context.WithTimeout(ctx, backlogTime+pollInterval(began))
		if err = a.write(soon, hasRoom); err != nil && errors.Is(err, soon.Err()) {
			err = cmp.Or(ctx.Err(), error(unix.EAGAIN))
		}
		cancel()
	}
	if err != nil {
		return 0, a.explain(err)
	}
	return bytes, nil
}

// Flush relies on the kernel freeing reliable messages in order: once it holds
// no more than the later ones took, the earlier ones are gone.
func (a *association) Flush(ctx context.Context) error {
	a.mu.Lock()
	before := a.charged
	a.mu.Unlock()
	return a.poll(ctx, func(fd int) bool {
		memory, err := queuedMemory(fd)
		return err == nil && memory <= a.charged-before
	})
}
