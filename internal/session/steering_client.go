package session

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/transports/mptcp"
)

// steerTimeout bounds a call about a subflow. It is short, because a write waits for the call.
const steerTimeout = time.Second

// ErrNoPathManager means that the daemon cannot steer MPTCP connections.
var ErrNoPathManager = errors.New("steering is not available; start a current neatd with --mptcp-path-manager")

type pathsClient struct {
	managed, controlled atomic.Pointer[bool] // nil until the daemon has said
	connections         atomic.Uint64
}

// ManagesPaths reports whether the daemon is a path manager. The first answer is cached.
func (c *Client) ManagesPaths() bool {
	return c.askOnce(&c.paths.managed, &wire.Frame{Body: &wire.Frame_PathsQuery{PathsQuery: &wire.PathsQuery{}}})
}

// ControlsSubflows reports whether [Client.Attach] takes an MPTCP socket. The first answer is cached.
func (c *Client) ControlsSubflows() bool {
	return c.askOnce(&c.paths.controlled, &wire.Frame{Body: &wire.Frame_SubflowsQuery{SubflowsQuery: &wire.SubflowsQuery{}}})
}

func (c *Client) askOnce(answer *atomic.Pointer[bool], question *wire.Frame) bool {
	if known := answer.Load(); known != nil {
		return *known
	}
	_, err := c.link.call(context.Background(), question)
	if !errors.Is(err, ErrSilent) { // an older daemon refuses the question
		answer.Store(new(err == nil))
	}
	return err == nil
}

// Steer returns the controller of an MPTCP socket's subflows.
// The daemon sees the socket once, and keeps no copy.
func (c *Client) Steer(ctx context.Context, socket syscall.Conn) (mptcp.SubflowController, error) {
	s := remoteController{c.link, c.paths.connections.Add(1)}
	if err := c.steer(ctx, socket, &wire.Steer{Connection: s.connection}); err != nil {
		_ = s.Close() // the daemon may still grant the request
		return nil, err
	}
	return s, nil
}

// Unbind lets an MPTCP socket that is bound to an interface have subflows on others.
func (c *Client) Unbind(ctx context.Context, socket syscall.Conn) error {
	return c.steer(ctx, socket, &wire.Steer{Roam: true})
}

func (c *Client) steer(ctx context.Context, socket syscall.Conn, request *wire.Steer) error {
	if !c.ManagesPaths() {
		return ErrNoPathManager
	}
	_, err := c.callWithSocket(ctx, socket, &wire.Frame{Body: &wire.Frame_Steer{Steer: request}})
	return err
}

type remoteController struct {
	link       *link
	connection uint64
}

func (s remoteController) SetBackup(local, remote netip.AddrPort, backup bool) error {
	if backup {
		return s.call(local, remote, wire.SteerSubflow_ACTION_BACKUP)
	}
	return s.call(local, remote, wire.SteerSubflow_ACTION_ACTIVE)
}

func (s remoteController) Drop(local, remote netip.AddrPort) error {
	return s.call(local, remote, wire.SteerSubflow_ACTION_DROP)
}

func (s remoteController) call(local, remote netip.AddrPort, action wire.SteerSubflow_Action) error {
	ctx, cancel := context.WithTimeout(context.Background(), steerTimeout)
	defer cancel()
	request := &wire.SteerSubflow{Connection: s.connection, Action: action, Local: binaryOf(local), Remote: binaryOf(remote)}
	reply, err := s.link.call(ctx, &wire.Frame{Body: &wire.Frame_SteerSubflow{SteerSubflow: request}})
	switch {
	case ctx.Err() != nil && err != nil:
		return fmt.Errorf("the daemon gave no answer in %v", steerTimeout)
	case reply.GetSteered().GetReserved():
		return mptcp.ErrReserved
	}
	return err
}

// Close tells the daemon to end the steering, and does not wait for an answer. If the session
// has ended, the steering already has.
func (s remoteController) Close() error {
	_ = s.link.send(&wire.Frame{Body: &wire.Frame_Unsteer{Unsteer: &wire.Unsteer{Connection: s.connection}}})
	return nil
}
