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

// A SubflowController is the daemon's side of a steered connection.
type SubflowController interface {
	mptcp.SubflowController
	// Done is closed by Close, or by the connection's end.
	Done() <-chan struct{}
}

var errNotSteered = errors.New("the connection has ended, or is not steered by this session")

func checkManagesPaths(handler Handler) error {
	if !handler.ManagesPaths() {
		return ErrNoPathManager
	}
	return nil
}

func checkControlsSubflows(handler Handler) error {
	if !handler.ControlsSubflows() {
		return errors.New("the daemon has no eBPF for MPTCP")
	}
	return nil
}

// steeredConns holds the controllers of a session, by the ID that the client gave each
// connection.
type steeredConns struct{ byID sync.Map }

func (s *steeredConns) close(connection uint64) {
	if controller, ok := s.byID.LoadAndDelete(connection); ok {
		_ = controller.(SubflowController).Close()
	}
}

func (s *steeredConns) closeAll() {
	for _, controller := range s.byID.Range {
		_ = controller.(SubflowController).Close()
	}
}

func (s *Server) steer(handler Handler, request *wire.Steer) error {
	envelope, ok := s.link.inbox.take()
	if !ok {
		return errNoSocket
	}
	defer envelope.close()
	if err := checkManagesPaths(handler); err != nil {
		return err
	}
	return envelope.withSocket(func(socket syscall.Conn) error {
		if request.GetRoam() {
			if err := handler.Unbind(socket); err != nil {
				return err
			}
		}
		name := request.GetConnection()
		if name == 0 {
			return nil
		}
		s.steered.close(name)
		controller, err := handler.Steer(socket)
		if err != nil {
			return err
		}
		s.steered.byID.Store(name, controller)
		go func() {
			<-controller.Done()
			s.steered.byID.CompareAndDelete(name, controller)
		}()
		return nil
	})
}

func (s *Server) steerSubflow(ctx context.Context, request *wire.SteerSubflow) (*wire.Frame, error) {
	stored, ok := s.steered.byID.Load(request.GetConnection())
	if !ok {
		return nil, errNotSteered
	}
	var local, remote netip.AddrPort
	err := errors.Join(local.UnmarshalBinary(request.GetLocal()), remote.UnmarshalBinary(request.GetRemote()), s.quota.steering.Wait(ctx))
	if err != nil {
		return nil, err
	}
	switch controller, action := stored.(SubflowController), request.GetAction(); action {
	case wire.SteerSubflow_ACTION_ACTIVE, wire.SteerSubflow_ACTION_BACKUP:
		err = controller.SetBackup(local, remote, action == wire.SteerSubflow_ACTION_BACKUP)
	case wire.SteerSubflow_ACTION_DROP:
		err = controller.Drop(local, remote)
	default:
		err = errUnknownRequest
	}
	reserved := errors.Is(err, mptcp.ErrReserved)
	if reserved {
		err = nil
	}
	return &wire.Frame{Body: &wire.Frame_Steered{Steered: &wire.Steered{Reserved: reserved}}}, err
}
