package session

import (
	"bytes"
	"io"
	"net/netip"
	"os"
	"syscall"
	"testing"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/transports/mptcp"
)

// A fakePathManager is a path manager and its only controller. It records each call.
type fakePathManager struct {
	recorder
	calls chan []any
	done  chan struct{}
}

func (*fakePathManager) ControlsSubflows() bool                          { return false }
func (*fakePathManager) ManagesPaths() bool                              { return true }
func (d *fakePathManager) Steer(syscall.Conn) (SubflowController, error) { return d, nil }
func (d *fakePathManager) Unbind(syscall.Conn) error                     { d.calls <- []any{"unbind"}; return nil }
func (d *fakePathManager) Done() <-chan struct{}                         { return d.done }
func (d *fakePathManager) Close() error                                  { d.calls <- []any{"close"}; close(d.done); return nil }

func (d *fakePathManager) Drop(local, remote netip.AddrPort) error {
	d.calls <- []any{"drop", local, remote}
	return nil
}

func (d *fakePathManager) SetBackup(local, remote netip.AddrPort, backup bool) error {
	if d.calls <- []any{backup, local, remote}; !backup {
		return mptcp.ErrReserved
	}
	return nil
}

func TestTheFramesOfSteeringAreStillServed(t *testing.T) {
	d := &fakePathManager{calls: make(chan []any, 8), done: make(chan struct{})}
	client := connect(t, d)
	socket, peer := socketPair(t)
	same(t, client.Unbind(t.Context(), socket), nil)
	same(t, <-d.calls, []any{"unbind"})
	controller := must(client.Steer(t.Context(), socket))
	same(t, socket.Close(), nil)
	wantEnd(t, peer)

	local := netip.MustParseAddrPort("192.0.2.2:5")
	same(t, controller.SetBackup(local, sampleRemote, true), nil)
	same(t, controller.SetBackup(local, sampleRemote, false), mptcp.ErrReserved)
	same(t, controller.Drop(local, sampleRemote), nil)
	for stored := bytes.NewReader(must(os.ReadFile("testdata/v1-steering.frames"))); stored.Len() > 0; {
		frame := must(nextFrame(stored))
		if frame.GetUnsteer() == nil {
			must(client.link.call(t.Context(), frame))
		} else {
			same(t, client.link.send(frame), nil)
		}
	}
	for range 2 {
		for _, action := range []any{true, false, "drop"} {
			same(t, <-d.calls, []any{action, local, sampleRemote})
		}
	}
	same(t, <-d.calls, []any{"close"})
	same(t, controller.SetBackup(local, sampleRemote, true).Error(), errNotSteered.Error())
}

func TestAnOlderDaemonIsAskedOnceAndGetsNoSocket(t *testing.T) {
	near, far := socketPair(t)
	client := NewClient(near, nil, func() {})
	must(io.ReadFull(far, make([]byte, len(Preface))))
	older, requests := newLink(far, serverRole, new(budget)), 0
	go func() {
		_ = older.receive(func(frame *wire.Frame) {
			requests++
			older.respond(frame.GetRequest(), nil, errUnknownRequest)
		})
	}()
	socket, _ := socketPair(t)
	same(t, client.Unbind(t.Context(), socket), ErrNoPathManager)
	same(t, client.ManagesPaths(), false)
	client.Close()
	<-older.ended
	same(t, requests, 1)
}
