package meter

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/neat-go/neat/internal/netem"
)

// Ends are the two hosts of some traffic. The client dials the server's Address.
type Ends struct {
	Client, Server *netem.Host
	Address        netip.Addr
}

// FromClient returns the usual ends: the lab's client and its server.
func FromClient(n *netem.Network) Ends { return Ends{n.Client, n.Server, netem.ServerIPv4} }

// FromNeighbour returns ends that share the client's link, but not its interface.
func FromNeighbour(n *netem.Network) Ends { return Ends{n.Neighbour, n.Server, netem.ServerIPv4} }

// Local returns ends that share the client's interface, but not its link. The
// neighbour is their server.
func Local(n *netem.Network) Ends { return Ends{n.Client, n.Neighbour, n.Paths[0].Neighbour.IPv4} }

func (e Ends) listen(ctx context.Context, cc Congestion) (net.Listener, error) {
	return Listen(ctx, e.Server, netip.AddrPortFrom(e.Address, 0).String(), cc)
}

func (e Ends) dial(ctx context.Context, address string, cc Congestion) (conn net.Conn, err error) {
	err = e.Client.Do(func() (err error) {
		conn, err = Dial(ctx, address, cc)
		return err
	})
	return conn, err
}

// udp returns a socket on each end. The client's is connected to the server's.
func (e Ends) udp() (client, server *net.UDPConn, err error) {
	err = e.Server.Do(func() (err error) {
		server, err = net.ListenUDP("udp", &net.UDPAddr{IP: e.Address.AsSlice()})
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	target, _ := server.LocalAddr().(*net.UDPAddr)
	err = e.Client.Do(func() (err error) {
		client, err = net.DialUDP("udp", nil, target)
		return err
	})
	if err != nil {
		return nil, nil, errors.Join(err, server.Close())
	}
	return client, server, nil
}
