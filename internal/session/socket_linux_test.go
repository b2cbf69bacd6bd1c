package session

import (
	"context"
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session/wire"
)

var scavenger = group.Membership{Algorithm: algorithm.Algorithm{Name: "tide"}}

// wantEnd fails unless every copy of the other end is closed.
func wantEnd(t *testing.T, peer net.Conn) {
	t.Helper()
	must(0, peer.SetDeadline(time.Now().Add(20*time.Second)))
	_, err := peer.Read(make([]byte, 1))
	same(t, err, io.EOF)
}

func rightsTo(conn *net.UnixConn, copies int) (rights []byte) {
	must(0, must(conn.SyscallConn()).Control(func(fd uintptr) {
		fds := make([]int, copies)
		for i := range fds {
			fds[i] = int(fd)
		}
		rights = syscall.UnixRights(fds...)
	}))
	return rights
}

func TestManySocketsArePassedAtOnceAndNoneIsKept(t *testing.T) {
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
	defer client.Close()
	must(io.ReadFull(far, make([]byte, len(Preface))))
	serve(t, NewServer(far, NewQuota()), new(recorder))
	errs := make(chan error)
	var peers []net.Conn
	for range 100 {
		socket, peer := socketPair(t)
		peers = append(peers, peer)
		go func() {
			_, _, err := client.Attach(t.Context(), socket, scavenger)
			errs <- errors.Join(err, socket.Close())
		}()
	}
	for range peers {
		same(t, <-errs, nil)
	}
	for _, peer := range peers {
		wantEnd(t, peer)
	}
}

func TestASocketInFlightToAStoppedDaemonIsTakenBack(t *testing.T) {
	near, _ := socketPair(t)
	client := NewClient(near, nil, func() {})
	defer client.Close()
	socket, peer := socketPair(t)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, _, err := client.Attach(ctx, socket, scavenger)
	same(t, err, context.DeadlineExceeded)
	_ = socket.Close()
	wantEnd(t, peer)
}

// A stuckHandler stops while it holds the socket.
type stuckHandler struct {
	recorder
	resume <-chan struct{}
}

func (h *stuckHandler) Attach(_ group.Membership, withSocket PassedSocket, _ func()) (GroupMember, error) {
	return nil, withSocket(func(syscall.Conn) error { <-h.resume; return nil })
}

func TestASocketThatAStoppedDaemonHoldsIsReset(t *testing.T) {
	t.Parallel()
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
	defer client.Close()
	must(io.ReadFull(far, make([]byte, len(Preface))))
	serve(t, NewServer(far, NewQuota()), &stuckHandler{resume: t.Context().Done()})
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer listener.Close()
	socket := must(net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)))
	defer socket.Close()
	peer := must(listener.Accept())
	defer peer.Close()
	_, _, err := client.Attach(t.Context(), socket, scavenger)
	same(t, errors.Is(err, ErrSocketHeld), true)
	must(0, peer.SetDeadline(time.Now().Add(time.Minute)))
	_, err = peer.Read(make([]byte, 1))
	same(t, errors.Is(err, syscall.ECONNRESET), true)
}

func TestStrayDescriptorsAreClosed(t *testing.T) {
	t.Parallel()
	other := must(packFrame(sampleFrames()[2], maxRequest))
	attach := must(packFrame(&wire.Frame{Body: &wire.Frame_Attach{Attach: &wire.Attach{}}}, maxRequest))
	for name, test := range map[string]struct {
		packet []byte
		copies int
	}{"with another frame": {other, 1}, "too many": {attach, 20}, "no envelope": {attach, 1}, "with half a frame": {attach[:5], 1}} {
		t.Run(name, func(t *testing.T) {
			near, far := socketPair(t)
			serve(t, NewServer(far, NewQuota()), new(recorder))
			stray, peer := socketPair(t)
			_, _, err := near.WriteMsgUnix(test.packet, rightsTo(stray, test.copies), nil)
			same(t, err, nil)
			_ = stray.Close()
			wantEnd(t, peer)
		})
	}
}
