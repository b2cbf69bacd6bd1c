package sctp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
	"github.com/neat-go/neat/transports/sctp/internal/plain"
	"golang.org/x/net/nettest"
)

var inMessages = transports.Settings{Flow: transports.FlowSettings{Delivery: transports.Delivery{Messages: true}}}

func TestPlainFlowIsAConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		a, b := (&assoctest.Memory{Rate: 1e8}).Pair(assoc.Config{}, assoc.Config{})
		near, far := plain.New(a, assoc.Features{}, defaults.Flow), plain.New(b, assoc.Features{}, defaults.Flow)
		return near, far, func() { _, _ = near.Abort(), far.Abort() }, nil
	})
}

func TestPeerWithoutMappingGetsAnAssociationForEachFlow(t *testing.T) {
	simulate(t, 0, func(t *testing.T, s *fixture, path *assoctest.Memory) {
		check(t, s.listener.Close())
		const libneat = 1207
		l, err := path.Listen(t.Context(), s.address.String(), assoc.Config{Adaptation: libneat, Streams: 10})
		check(t, err)
		defer l.Close()
		began := time.Now()
		for range 5 {
			go func() {
				if conn, err := s.client.Dial(t.Context(), s.address, defaults); err == nil {
					_, _ = conn.Data.Write([]byte("bare"))
					_ = conn.Data.Close()
				}
			}()
		}
		for range 5 {
			peer, err := l.Accept()
			check(t, err)
			buffer := make([]byte, 100)
			piece, err := peer.Receive(t.Context(), buffer)
			if check(t, err); piece.Stream != 0 || string(buffer[:piece.N]) != "bare" {
				t.Errorf("got %q on stream %d", buffer[:piece.N], piece.Stream)
			}
			_, err = peer.Receive(t.Context(), buffer)
			wantIs(t, err, io.EOF)
		}
		if time.Since(began) > 6*rtt || s.client.Ready(s.address, defaults) {
			t.Errorf("the dials took %v, or wait for a mapping", time.Since(began))
		}
		time.Sleep(time.Second)
	})
}

func TestPlainClientIsOneFlow(t *testing.T) {
	simulate(t, 0, func(t *testing.T, s *fixture, path *assoctest.Memory) {
		check(t, s.listener.Close())
		s.listen("127.0.0.1:0", inMessages)
		peer, err := path.Dial(t.Context(), s.address, assoc.Config{Streams: 10})
		check(t, err)
		f := s.accept()
		if c := f.Carriage(); c.Mapped || !c.Messages {
			t.Errorf("got %+v", c)
		}
		ctx, cancel := context.WithTimeout(t.Context(), rtt)
		defer cancel()
		wantIs(t, f.WaitReadable(ctx), context.DeadlineExceeded)
		check(t, f.SetReadDeadline(time.Now().Add(rtt)))
		wantIs(t, f.WaitReadable(t.Context()), os.ErrDeadlineExceeded)
		check(t, f.SetReadDeadline(time.Time{}))
		wantIs(t, f.CloseWrite(), errors.ErrUnsupported)

		long := bytes.Repeat([]byte("long"), 50_000)
		check(t, peer.Send(t.Context(), assoc.Message{Stream: 7, Data: long}))
		check(t, f.WaitReadable(t.Context()))
		_, err = f.Read(make([]byte, 10))
		wantIs(t, err, io.ErrShortBuffer)
		if got, err := f.ReadMessage(); err != nil || !bytes.Equal(got, long) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
		_, err = f.Write(make([]byte, peer.Info().MaxMessage+1))
		wantIs(t, err, syscall.EMSGSIZE)
		peer.Abort()
		_, err = f.ReadMessage()
		wantIs(t, err, syscall.ECONNRESET)
		check(t, f.Close())
	})
}

func TestTooFewStreamsMeanPlainAtBothEnds(t *testing.T) {
	simulate(t, 2, func(t *testing.T, s *fixture, _ *assoctest.Memory) {
		near, far := s.dial(defaults), s.accept()
		if pass(t, near, far); near.Carriage().Mapped || far.Carriage().Mapped {
			t.Error("a flow is mapped")
		}
	})
}
