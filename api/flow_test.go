package api

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/neat-go/neat/policy"
)

// A kind is a sort of stream flow.
type kind struct {
	name               string
	need               func(testing.TB)
	dialing, listening []Option
}

func streams() []kind {
	return []kind{
		{"TCP", func(testing.TB) {}, nil, nil},
		{"MPTCP", needMPTCP, with(Require(Multipath)), nil},
		{"scavenger", needLinux, with(WithProfile(Scavenger)), with(WithProfile(Scavenger))},
		{"TLS", func(testing.TB) {}, with(WithTLS(clientTLS())), with(WithTLS(serverTLS()))},
	}
}

func eachStream(t *testing.T, f func(t *testing.T, client, server *Flow)) {
	for _, k := range streams() {
		t.Run(k.name, func(t *testing.T) {
			k.need(t)
			client, server := pair(t, k.dialing, k.listening)
			f(t, client, server)
		})
	}
}

func TestFlowIsANetConn(t *testing.T) {
	t.Parallel()
	for _, k := range streams() {
		t.Run(k.name, func(t *testing.T) {
			k.need(t)
			l := listen(t, anyPort, k.listening...)
			nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
				client, err := Dial(t.Context(), l.Addr().String(), k.dialing...)
				if err != nil {
					return nil, nil, nil, err
				}
				server, err := l.Accept()
				return client, server, func() { _, _ = client.Close(), server.Close() }, err
			})
		})
	}
}

func TestHalfClosedClientGetsTheWholeReply(t *testing.T) {
	reply := payload(1 << 20)
	eachStream(t, func(t *testing.T, client, server *Flow) {
		wait := background(t, func() error {
			defer server.Close()
			if _, err := io.ReadAll(server); err != nil {
				return err
			}
			_, err := server.Write(reply)
			return err
		})
		_, err := io.WriteString(client, "request")
		check(t, err)
		check(t, client.CloseWrite())
		got, err := io.ReadAll(client)
		check(t, err)
		wait()
		equal(t, "the reply is whole", bytes.Equal(got, reply), true)
	})
}

func TestWriteResumesAfterATimeout(t *testing.T) {
	data := payload(8 << 20) // more than the socket buffers hold
	eachStream(t, func(t *testing.T, client, server *Flow) {
		written := 0
		for err := error(nil); err == nil || written == 0; {
			check(t, client.SetWriteDeadline(time.Now().Add(30*time.Millisecond)))
			var n int
			n, err = client.Write(data[written%len(data):])
			if written += n; err != nil {
				wantIs(t, err, os.ErrDeadlineExceeded)
			}
		}
		// All that was counted arrives, with no further write to push it.
		check(t, client.SetWriteDeadline(time.Now().Add(testTimeout)))
		got := make([]byte, written)
		_, err := io.ReadFull(server, got)
		check(t, err)
		equal(t, "the data is whole", bytes.HasPrefix(bytes.Repeat(data, written/len(data)+1), got), true)
		exchange(t, client, server)
	})
}

func TestStatsCountBothWaysAndOutliveClose(t *testing.T) {
	eachStream(t, func(t *testing.T, client, server *Flow) {
		send(t, client, server, strings.Repeat("q", 1000))
		send(t, server, client, strings.Repeat("r", 300))
		live, report := client.Stats(), client.Report()
		check(t, client.Close())
		for _, stats := range []Stats{live, client.Stats()} {
			equal(t, "BytesWritten", stats.BytesWritten, 1000)
			equal(t, "BytesRead", stats.BytesRead, 300)
			needLinux(t)
			if stats.BytesDelivered < 1000 || stats.BytesReceived < 300 || stats.RTT <= 0 {
				t.Errorf("the kernel's figures are missing from %+v", stats)
			}
			equal(t, "it has windows", stats.SendWindow > 0 && stats.ReceiveWindow > 0, report.Controller != "none")
		}
		equal(t, "transport after Close", client.Report().Transport, report.Transport)
		equal(t, "unmet after Close", len(client.Report().Unmet), 0)
	})
}

func TestClosedFlowFailsWithErrClosed(t *testing.T) {
	eachStream(t, func(t *testing.T, client, _ *Flow) {
		check(t, client.Close())
		_, err := client.Read(make([]byte, 1))
		wantIs(t, err, net.ErrClosed)
		_, err = client.Write([]byte("x"))
		wantIs(t, err, net.ErrClosed)
		wantIs(t, client.SetProfile(Bulk), net.ErrClosed)
		wantIs(t, client.Close(), net.ErrClosed)
	})
}

func TestStreamHasNoMessages(t *testing.T) {
	client, _ := pair(t, nil, nil)
	_, err := client.ReadMessage()
	wantIs(t, err, errors.ErrUnsupported)
	wantIs(t, client.WriteMessage(nil), errors.ErrUnsupported)
}

func TestProfileChangesDuringACopyLoseNothing(t *testing.T) {
	needLinux(t)
	client, server := pair(t, nil, with(WithTransports(TCP)))
	data := payload(2 << 20)
	done := make(chan struct{})
	var changers sync.WaitGroup
	for _, flow := range []*Flow{client, server} {
		changers.Go(func() {
			for i := 0; ; i++ {
				if err := flow.SetProfile([]Profile{Scavenger, Bulk, Default}[i%3]); err != nil {
					t.Error(err)
				}
				_, _ = flow.Report(), flow.Stats()
				select {
				case <-done:
					return
				case <-time.After(time.Millisecond):
				}
			}
		})
	}
	defer changers.Wait()
	defer close(done)
	wait := background(t, func() error {
		_, err := client.ReadFrom(bytes.NewReader(data))
		return errors.Join(err, client.CloseWrite())
	})
	got, err := io.ReadAll(server)
	check(t, err)
	wait()
	equal(t, "the data is whole", bytes.Equal(got, data), true)
}

func TestFailedSetProfileChangesNothing(t *testing.T) {
	needMPTCP(t)
	client, server := pair(t, with(WithProfile(Bulk), Prefer(Multipath), required("datapath", policy.Text("socket"))), with(WithTransports(MPTCP)))
	mentions(t, client.SetProfile("turbo"), "unknown profile")
	mentions(t, client.SetProfile(Scavenger), "change", "needs eBPF on MPTCP")
	report := client.Report()
	equal(t, "profile", report.Profile, Bulk)
	equal(t, "controller", report.Controller, "none")
	equal(t, "DSCP", report.DSCP, 10)
	exchange(t, client, server)
}

// It runs alone, since it counts the whole process's descriptors.
func TestNoDescriptorIsLeft(t *testing.T) {
	needLinux(t)
	count := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		sockets := 0
		for _, entry := range entries {
			if target, _ := os.Readlink("/proc/self/fd/" + entry.Name()); strings.HasPrefix(target, "socket:") {
				sockets++
			}
		}
		return sockets
	}
	_, _ = Explain(bounded(t), "127.0.0.1:1") // opens the CIB's netlink socket, which stays
	before := count()
	t.Run("use", func(t *testing.T) {
		eachStream(t, func(t *testing.T, client, server *Flow) { exchange(t, client, server) })
		l := listen(t, anyPort, WithTransports(TCP, UDP))
		_, err := dial(t, l.Addr().String(), WithTransports(UDP)).Write([]byte("never accepted"))
		check(t, err)
		dial(t, at("localhost", l))
		secure := listen(t, anyPort, WithTLS(serverTLS()))
		dial(t, secure.Addr().String(), WithTLS(clientTLS()))
		dialPlain(t, "tcp", secure.Addr().String())
		_ = dialError(t, secure.Addr().String(), WithTLS(nil))
		_ = dialError(t, l.Addr().String(), rule(t, `"so/IPPROTO_TCP/TCP_MAXSEG": {"value": 1, "precedence": 2}`))
	})
	// The loser of a race closes its socket after the dial has returned.
	for deadline := time.Now().Add(testTimeout); count() > before; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d sockets are open, and %d were before", count(), before)
		}
	}
}
