package sctp

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/transports"
)

func inLab(t *testing.T, link netem.Link, test func(*testing.T, *fixture)) {
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
		s := &fixture{TB: t, client: NewOverUDP().(*transport), server: NewOverUDP().(*transport)}
		addresses, err := net.DefaultResolver.LookupNetIP(t.Context(), "ip4", netem.ServerName)
		check(t, err)
		s.address = netip.AddrPortFrom(addresses[0].Unmap(), 9000)
		check(t, n.Server.Do(func() (err error) {
			s.listener, err = s.server.Listen(t.Context(), s.address.String(), defaults)
			return err
		}))
		defer s.stop()
		test(t, s)
	})
}

func TestFlowsArriveWholeOverABadPath(t *testing.T) {
	inLab(t, netem.Link{RTT: 4 * time.Millisecond, Loss: 0.02, Reorder: 0.02, Duplicate: 0.02}, func(t *testing.T, s *fixture) {
		data := make([]byte, 300<<10)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		deliveries := []transports.Delivery{{}, {Messages: true}, {Unordered: true}}
		closed := make(chan error, len(deliveries))
		for _, d := range deliveries {
			near := s.dial(transports.Settings{Flow: transports.FlowSettings{Delivery: d}})
			go func() {
				_, err := near.Write(data)
				closed <- errors.Join(err, near.Close())
			}()
		}
		for range deliveries {
			far := s.accept()
			got, err := far.ReadMessage()
			check(t, err)
			rest, err := io.ReadAll(far)
			if err != nil || !bytes.Equal(append(got, rest...), data) {
				t.Errorf("%+v: got %d bytes, %v", far.Carriage(), len(got)+len(rest), err)
			}
			check(t, errors.Join(far.Close(), <-closed))
		}
	})
}
