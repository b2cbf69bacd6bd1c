package session

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"syscall"

	"github.com/neat-go/neat/internal/session/wire"
	"github.com/neat-go/neat/transports/mptcp"
)

// A PathHandler is a [Handler] that may be able to steer MPTCP connections.
type PathHandler interface {
	ManagesPaths() bool
	// Steer and Unbind are what [Client.Steer] and [Client.Unbind] ask for.
	Steer(syscall.Conn) (SubflowController, error)
	Unbind(syscall.Conn) error
}

// A SubflowController is the daemon's hold on a steered connection.
type SubflowController interface {
	mptcp.SubflowController
	// Done is closed by Close, or by the connection's end.
	Done() <-chan struct{}
}

var errNotSteered = errors.New("the connection has ended, or is not steered by this session")

func pathsOf(handler Handler) (PathHandler, error) {
	if paths, ok := handler.(PathHandler); ok && paths.ManagesPaths() {
		return paths, nil
	}
	return nil, ErrNoPathManager
}

// switches are a session's claims, by the client's names for them.
type switches struct{ claims sync.Map }

func (s *switches) close(connection uint64) {
	if claim, ok := s.claims.LoadAndDelete(connection); ok {
		_ = claim.(SubflowController).Close()
	}
}

func (s *switches) closeAll() {
	for _, claim := range s.claims.Range {
		_ = claim.(SubflowController).Close()
	}
}

func (s *Server) steer(handler Handler, request *wire.Steer) error {
	envelope, ok := s.link.inbox.take()
	if !ok {
		return errNoSocket
	}
	defer envelope.close()
	paths, err := pathsOf(handler)
	if err != nil {
		return err
	}
	return envelope.lend(func(socket syscall.Conn) error {
		if request.GetRoam() {
			if err := paths.Unbind(socket); err != nil {
				return err
			}
		}
		name := request.GetConnection()
		if name == 0 {
			return nil
		}
		s.switches.close(name)
		claim, err := paths.Steer(socket)
		if err != nil {
			return err
		}
		s.switches.claims.Store(name, claim)
		go func() {
			<-claim.Done()
			s.switches.claims.CompareAndDelete(name, claim)
		}()
		return nil
	})
}

func (s *Server) steerSubflow(ctx context.Context, request *wire.SteerSubflow) (*wire.Frame, error) {
	held, ok := s.switches.claims.Load(request.GetConnection())
	if !ok {
		return nil, errNotSteered
	}
	var local, remote netip.AddrPort
	err := errors.Join(local.UnmarshalBinary(request.GetLocal()), remote.UnmarshalBinary(request.GetRemote()), s.quota.steering.Wait(ctx))
	if err != nil {
		return nil, err
	}
	switch claim, action := held.(SubflowController), request.GetAction(); action {
	case wire.SteerSubflow_ACTION_ACTIVE, wire.SteerSubflow_ACTION_BACKUP:
		err = claim.SetBackup(local, remote, action == wire.SteerSubflow_ACTION_BACKUP)
	case wire.SteerSubflow_ACTION_DROP:
		err = claim.Drop(local, remote)
	default:
		err = errUnknownRequest
	}
	reserved := errors.Is(err, mptcp.ErrReserved)
	if reserved {
		err = nil
	}
	return &wire.Frame{Body: &wire.Frame_Steered{Steered: &wire.Steered{Reserved: reserved}}}, err
}
