package kernel

import (
	"cmp"
	"context"
	"errors"
	"io"
	"syscall"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

type inbound struct {
	cmsg                sndRcvCmsg
	partialNotification []byte      // as much of a notification as has fitted the caller's buffer
	last                assoc.Piece // of data
	ended               bool        // nothing more will come
}

var errRestarted = errors.Join(errors.New("the peer restarted"), unix.ECONNRESET)

func (a *association) Receive(ctx context.Context, p []byte) (piece assoc.Piece, err error) {
	if len(p) == 0 {
		return piece, io.ErrShortBuffer
	}
	err = a.read(ctx, a.locked(func(fd int) (err error) {
		piece, err = a.receive(fd, p)
		return err
	}))
	if errors.Is(err, errRestarted) { // the kernel would carry on with the new peer
		a.release()
	}
	return piece, a.explain(err)
}

// receive needs mu.
func (a *association) receive(fd int, p []byte) (assoc.Piece, error) {
	for !a.ended {
		// Package unix would make a second system call, to decode the sender.
		n, _, flags, _, err := syscall.Recvmsg(fd, p, bytesOf(&a.cmsg), 0)
		switch end := flags&unix.MSG_EOR != 0; {
		case wouldBlock(err):
			return assoc.Piece{}, cmp.Or(a.failure, err)
		case err != nil:
			a.fail(err)
			a.ended = true
		case n == 0:
			a.ended = true
		case flags&sctp.MSG_NOTIFICATION == 0:
			a.stats.BytesReceived += uint64(n)
			a.last = assoc.Piece{Stream: a.cmsg.Stream, PPID: networkOrder(a.cmsg.PPID), N: n, End: end}
			return a.last, nil
		default:
			if a.partialNotification = append(a.partialNotification, p[:n]...); !end {
				continue
			}
			if piece := a.handleNotification(fd); piece.Abandoned {
				return piece, nil
			}
		}
	}
	return assoc.Piece{}, cmp.Or(a.check(fd), io.EOF)
}

// handleNotification acts on a whole notification. It needs mu.
func (a *association) handleNotification(fd int) assoc.Piece {
	n := parseNotification(a.partialNotification)
	a.partialNotification = nil
	switch sctp.SCTPNotificationType(n.Type) {
	case sctp.SCTP_PARTIAL_DELIVERY_EVENT:
		if a.info.Interleaving {
			return assoc.Piece{Stream: n.abandonedStream(), Abandoned: true}
		}
		// The kernel names no stream, but only one can be unfinished.
		return assoc.Piece{Stream: a.last.Stream, PPID: a.last.PPID, Abandoned: a.last.N > 0 && !a.last.End}
	case sctp.SCTP_ASSOC_CHANGE:
		a.ended = true
		switch state, _, _ := n.change(); {
		case state == sctp.SCTP_RESTART:
			a.fail(errRestarted)
		case state != sctp.SCTP_SHUTDOWN_COMP && a.check(fd) == nil:
			a.fail(unix.ECONNRESET) // the association failed before Accept, so the listening socket got the error
		}
	default:
	}
	return assoc.Piece{}
}
