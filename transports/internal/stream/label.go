package stream

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/neat-go/neat/transports"
)

const maxFlowLabel = 1<<20 - 1

// dialLabelled is Dial with a flow label, which Linux takes only from the address given to
// connect. Package net cannot put the label there, so the handshake starts in the dialer's
// Control function. The dialer's own connect then finds the handshake under way, and waits for
// it.
func (p Protocol) dialLabelled(ctx context.Context, remote netip.AddrPort, settings transports.Settings) (transports.Conn, error) {
	first := &firstPass{settings: settings}
	var refusal error
	var dialer net.Dialer
	dialer.SetMultipathTCP(false)
	dialer.Control = func(network, address string, socket syscall.RawConn) (err error) {
		if err := first.control(network, address, socket); err != nil {
			return err
		}
		closed := socket.Control(func(fd uintptr) {
			if settings.Source.IsValid() {
				err = os.NewSyscallError("bind", bindSource(fd, settings.Source))
			}
			if refusal = errors.New("it has more than 20 bits"); err == nil && settings.FlowLabel <= maxFlowLabel {
				refusal = connectLabelled(fd, remote, settings.FlowLabel)
			}
		})
		return cmp.Or(closed, err)
	}
	// Not DialTCP, which would bind after Control.
	socket, err := dialer.DialContext(ctx, "tcp", remote.String())
	if err != nil {
		return transports.Conn{}, err
	}
	conn, err := p.established(socket.(*net.TCPConn), first)
	if refusal == nil {
		conn.Effect.FlowLabel = settings.FlowLabel
	} else {
		conn.Effect.Refused = append(conn.Effect.Refused, &transports.SettingError{Setting: "the IPv6 flow label", FlowLabel: settings.FlowLabel, Err: refusal})
	}
	return conn, err
}
