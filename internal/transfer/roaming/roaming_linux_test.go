package roaming

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestAReadEndsOnlyWhenTheHostHasMoved(t *testing.T) {
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		check := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		path := n.Paths[0]
		var listener net.Listener
		check(n.Server.Do(func() (err error) { listener, err = net.Listen("tcp", path.Server.IPv4.String()+":0"); return err }))
		defer listener.Close()
		plain, err := net.Dial("tcp", listener.Addr().String())
		check(err)
		conn := Watch(plain, time.Millisecond)
		defer conn.Close()
		read := func(patience time.Duration, want error) {
			t.Helper()
			check(conn.SetDeadline(time.Now().Add(patience)))
			if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		read(100*time.Millisecond, os.ErrDeadlineExceeded)
		check(path.AddAddress(netip.MustParseAddr("198.19.0.9")))
		check(path.RemoveAddress(path.Client.IPv4))
		read(time.Minute, ErrMoved)
	})
}
