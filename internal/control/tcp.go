package control

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/tcpsock"
)

// tcpDatapaths are those of a kernel TCP socket. The plan says which.
type tcpDatapaths struct {
	socket     syscall.Conn
	plan       ccc.Plan
	timestamps bool
}

func (d tcpDatapaths) signals() (send, receive ccc.Signals) { return d.plan.Signals(d.timestamps) }
func (d tcpDatapaths) path() group.Path                     { return pathOf(d.socket) }

func (d tcpDatapaths) start(send, receive ccc.Controller) (*ccc.Control, error) {
	d.plan.Send, d.plan.Receive = send, receive
	return d.plan.Start(d.socket)
}

func (d tcpDatapaths) carried(receive bool) ccc.Bytes {
	if receive {
		return readTCPInfo(d.socket).received
	}
	return readTCPInfo(d.socket).delivered
}

type tcpInfo struct {
	window, delivered, received ccc.Bytes
	queued                      bool
}

// startTCP controls a connected TCP socket. For sending it tries eBPF in this process, or
// else eBPF in the daemon, and then pacing.
func (c *Control) startTCP(ctx context.Context) error {
	socket, r, resources := c.conn.Socket, c.request, c.resources
	if r.Group.Optional { // no candidate was dropped for being on another transport
		if err := checkConnectedTCP(socket); err != nil {
			return err
		}
	}
	paths := tcpDatapaths{socket: socket, timestamps: ccc.HasTimestamps(socket)}
	var err error
	forReceiving := r
	if tcpsock.IsMPTCP(socket) { // it has fallen back, and still refuses the probe
		forReceiving.Datapath = Socket
	}
	if c.receive.Choice, paths.plan.Probe, err = forReceiving.receiveController(paths.timestamps); err != nil {
		return err
	}
	if c.whyPacing = r.whyNoEBPF(); c.whyPacing == nil {
		paths.plan.EBPF, paths.plan.AtMostReno = true, resources.User.Untrusted && r.Controller.MayExceedReno()
		if c.whyPacing = c.startLocal(ctx, paths); c.whyPacing == nil {
			return nil
		}
		// The datapath may be full, or the process may have dropped its privilege.
		r.Datapath, paths.plan = Socket, ccc.Plan{}
		if c.receive.Choice, _, err = r.receiveController(paths.timestamps); err != nil {
			return c.whyPacing
		}
	} else if r.Datapath != Socket && resources.Daemon != nil {
		if c.whyPacing = c.attachToDaemon(ctx, paths); c.whyPacing == nil {
			return nil
		}
		if ctx.Err() != nil || errors.Is(c.whyPacing, session.ErrSocketHeld) {
			return c.whyPacing
		}
	}
	if c.request.Datapath == RequireEBPF {
		return ebpfRequired(c.whyPacing)
	}
	return c.startLocal(ctx, paths)
}

// startLocal controls both directions in this process.
func (c *Control) startLocal(ctx context.Context, paths datapaths) (err error) {
	if c.send.Choice, err = c.request.sendController(paths); err == nil {
		c.local, err = c.run(ctx, paths, &c.send, &c.receive, nil)
	}
	return err
}

func (r Request) sendController(paths datapaths) (lbe.Choice, error) {
	signals, _ := paths.signals()
	return r.membership().NewController(signals)
}

// receiveController asks for the eBPF probe only if the algorithm needs its signals.
func (r Request) receiveController(timestamps bool) (_ lbe.Choice, probe bool, _ error) {
	_, signals := ccc.Plan{}.Signals(timestamps)
	basic, err := r.Controller.New(signals)
	if err == nil && (len(basic.Substitutes) == 0 || r.Group.Name != "") {
		return basic, false, nil
	}
	if !timestamps || r.whyNoEBPF() != nil {
		if err != nil && !timestamps {
			err = fmt.Errorf("the connection has no TCP timestamps, and %w", err)
		}
		return basic, false, err
	}
	_, signals = ccc.Plan{Probe: true}.Signals(timestamps)
	probed, err := r.Controller.New(signals)
	return probed, true, err
}

var errSocketWanted = errors.New("the socket datapaths were asked for")

// whyNoEBPF returns why this process does not use eBPF itself for the request, or nil.
func (r Request) whyNoEBPF() error {
	if r.Datapath == Socket {
		return errSocketWanted
	}
	return ccc.CheckEBPF()
}
