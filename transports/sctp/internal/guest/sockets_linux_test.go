package guest

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func testSockets(t *testing.T) {
	t.Run("no thread and no leak", noThreadAndNoLeak)
	t.Run("Close releases Accept and Receive", closeReleases)
	t.Run("an end before Accept", endBeforeAccept)
	t.Run("a busy port", busyPort)
	t.Run("a plain server", plainServer)
	t.Run("a plain client", plainClient)
}

func entries(t *testing.T, dir string) []os.DirEntry {
	list, err := os.ReadDir(dir)
	must(t, err)
	return list
}

func noThreadAndNoLeak(t *testing.T) {
	const pairs = 100
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	threads, descriptors := len(entries(t, "/proc/self/task")), len(entries(t, "/proc/self/fd"))
	t.Run("open", func(t *testing.T) {
		l, at := listen(t, nil, stack, ":0", assoc.Config{})
		ctx := bounded(t)
		var clients []assoc.Association
		var readers []func() error
		for range pairs {
			clients = append(clients, dial(t, stack, netip.AddrPortFrom(loopback, at.Port()), assoc.Config{}))
			server := accept(t, l)
			readers = append(readers, background(func() error {
				_, err := server.Receive(ctx, make([]byte, 1))
				return err
			}))
		}
		time.Sleep(100 * time.Millisecond)
		if more := len(entries(t, "/proc/self/task")) - threads; more > pairs/10 {
			t.Errorf("%d waiting readers took %d threads", pairs, more)
		}
		for _, entry := range entries(t, "/proc/self/fd") {
			fd, _ := strconv.Atoi(entry.Name())
			if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd > 2 && err == nil && flags&unix.FD_CLOEXEC == 0 {
				t.Errorf("descriptor %d would pass to a child", fd)
			}
		}
		for i, client := range clients {
			must(t, client.Send(ctx, assoc.Message{Data: []byte("x")}))
			must(t, readers[i]())
		}
	})
	if now := len(entries(t, "/proc/self/fd")); now != descriptors {
		t.Errorf("%d descriptors became %d", descriptors, now)
	}
}

func closeReleases(t *testing.T) {
	l, at := listen(t, nil, stack, anyPort(loopback), assoc.Config{})
	client, server := dial(t, stack, at, assoc.Config{}), accept(t, l)
	accepting := background(func() error { _, err := l.Accept(); return err })
	reading := background(func() error { _, err := client.Receive(context.Background(), make([]byte, 1)); return err })
	time.Sleep(50 * time.Millisecond)
	must(t, l.Close())
	wantIs(t, accepting(), net.ErrClosed)
	client.Abort()
	wantIs(t, reading(), net.ErrClosed)
	_, err := server.Receive(bounded(t), make([]byte, 1))
	wantIs(t, err, unix.ECONNRESET)
}

func endBeforeAccept(t *testing.T) {
	l, at := listen(t, nil, stack, anyPort(loopback), assoc.Config{})
	dial(t, stack, at, assoc.Config{}) // the listener holds this one, so the kernel holds the rest
	ends := []error{io.EOF, unix.ECONNRESET}
	for _, end := range ends {
		client := dial(t, stack, at, assoc.Config{Adaptation: 7})
		must(t, client.Send(bounded(t), assoc.Message{Data: []byte("early")}))
		if end == io.EOF { //nolint:errorlint // It is from the list above.
			must(t, client.Shutdown(bounded(t)))
		}
		client.Abort()
	}
	accept(t, l)
	for _, end := range ends {
		server := accept(t, l)
		if info := server.Info(); info.PeerAdaptation != 7 || info.Remote.Addr() != loopback {
			t.Errorf("got %+v", info)
		}
		wantMessage(t, server, []byte("early"))
		_, err := server.Receive(bounded(t), make([]byte, 1))
		wantIs(t, err, end)
	}
}

func busyPort(t *testing.T) {
	l, at := listen(t, nil, stack, anyPort(loopback), assoc.Config{})
	for _, address := range []string{at.String(), ":" + strconv.Itoa(int(at.Port()))} {
		_, err := stack.Listen(t.Context(), address, assoc.Config{})
		wantIs(t, err, unix.EADDRINUSE)
	}
	client, server := dial(t, stack, at, assoc.Config{}), accept(t, l)
	must(t, l.Close())
	_, err := stack.Dial(bounded(t), at, assoc.Config{})
	wantIs(t, err, unix.ECONNREFUSED)
	listen(t, nil, stack, at.String(), assoc.Config{}) // although an association lives on
	sendAndCheck(t, client, server, 10)
}

func plainAddr(at netip.AddrPort) *sctp.SCTPAddr {
	return &sctp.SCTPAddr{IPAddrs: []net.IPAddr{{IP: at.Addr().AsSlice()}}, Port: int(at.Port())}
}

func plainServer(t *testing.T) {
	at := netip.AddrPortFrom(loopback, 7001)
	l, err := sctp.ListenSCTP("sctp4", plainAddr(at))
	must(t, err)
	defer l.Close()
	ours := dial(t, stack, at, assoc.Config{Adaptation: 7})
	plain, err := l.AcceptSCTP()
	must(t, err)
	talkToPlain(t, ours, plain)
}

func plainClient(t *testing.T) {
	l, at := listen(t, nil, stack, anyPort(loopback), assoc.Config{Adaptation: 7})
	plain, err := sctp.DialSCTP("sctp4", nil, plainAddr(at))
	must(t, err)
	talkToPlain(t, accept(t, l), plain)
}

func talkToPlain(t *testing.T, ours assoc.Association, plain *sctp.SCTPConn) {
	if got := ours.Info().PeerAdaptation; got != 0 {
		t.Errorf("a plain peer announced %#x", got)
	}
	// This one is larger than the plain socket's window, so the kernel hands it over in parts.
	data := noise(500_000)
	must(t, plain.SubscribeEvents(sctp.SCTP_EVENT_DATA_IO))
	must(t, ours.Send(bounded(t), assoc.Message{Stream: 3, PPID: 51, Data: data, Delivery: assoc.Delivery{Unordered: true}}))
	got := make([]byte, len(data))
	n, info, err := plain.SCTPRead(got)
	must(t, err)
	_, err = io.ReadFull(plain, got[n:])
	must(t, err)
	if info.Stream != 3 || info.PPID != 51 || info.Flags&sctp.SCTP_UNORDERED == 0 || !bytes.Equal(got, data) {
		t.Errorf("the plain peer got %+v, or other data", info)
	}
	_, err = plain.SCTPWrite([]byte("back"), &sctp.SndRcvInfo{Stream: 2, PPID: 53})
	must(t, err)
	if m := receive(t, ours); m.Stream != 2 || m.PPID != 53 || len(m.Data) != 4 {
		t.Errorf("got %+v", m)
	}
	must(t, ours.Shutdown(bounded(t)))
	_, err = plain.Read(got)
	wantIs(t, err, io.EOF)
	_ = plain.Close()
}
