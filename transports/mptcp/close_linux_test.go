package mptcp_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
)

// carriesKeys reports whether a TCP segment over IPv4 has MP_CAPABLE.
func carriesKeys(p netem.Packet) bool {
	const headers, nop, mptcp = 40, 1, 30
	for options := p.Data[headers : 20+4*int(p.Data[32]>>4)]; len(options) > 2; {
		switch options[0] {
		case nop:
			options = options[1:]
		case mptcp:
			return options[2]>>4 == 0
		default:
			options = options[max(options[1], 1):]
		}
	}
	return false
}

func TestALateFallbackToTCPLosesNothing(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, l net.Listener) {
		check(t, n.Paths[0].SetLink(netem.Link{RTT: 200 * time.Millisecond}))
		check(t, n.Client.SetSysctl("net.ipv4.tcp_wmem", "4096 1048576 1048576"))
		n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.SYN || !p.MPTCP || !carriesKeys(p) })
		for _, end := range []func(*api.Flow) error{(*api.Flow).CloseWrite, (*api.Flow).Close} {
			client, data := dial(t), payload(200<<10)
			_, err := client.Write(data)
			check(t, err)
			check(t, end(client))
			peer := accept(t, l)
			got, err := io.ReadAll(peer)
			if transport := peer.Report().Transport; err != nil || transport != api.TCP || !bytes.Equal(got, data) {
				t.Errorf("%d of %d bytes came over %s, and then %v", len(got), len(data), transport, err)
			}
		}
	})
}

func TestEndingAnUnansweredFlowKeepsTheDeadline(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, l net.Listener) {
		check(t, n.Client.SetSysctl("net.ipv4.tcp_wmem", "4096 1048576 1048576"))
		n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.SYN })
		client, data := dial(t), payload(200<<10)
		_, err := client.Write(data)
		check(t, err)
		reading := inBackground(func() error { _, err := client.Read(make([]byte, 1)); return err })

		check(t, client.SetWriteDeadline(time.Now()))
		wantIs(t, client.CloseWrite(), os.ErrDeadlineExceeded)
		check(t, client.Close())
		wantIs(t, <-reading, net.ErrClosed)

		// Only now can the peer answer, and it falls back.
		n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.SYN || !p.MPTCP || !carriesKeys(p) })
		peer := accept(t, l)
		// If the client's tail loss probe has been dropped, it repeats only the segment with the keys.
		n.Paths[0].SetFilter(func(netem.Packet) bool { return true })
		got, err := io.ReadAll(peer)
		if transport := peer.Report().Transport; err != nil || transport != api.TCP || !bytes.Equal(got, data) {
			t.Errorf("%d of %d bytes came over %s, and then %v", len(got), len(data), transport, err)
		}
	})
}
