package rpc

import (
	"context"
	"errors"
	"net"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/internal/engine"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// acceptPause keeps a listener from spinning while descriptors are short.
const acceptPause = 50 * time.Millisecond

// Listen implements [neatv1.FlowServiceServer].
func (s *Service) Listen(request *neatv1.ListenRequest, stream neatv1.FlowService_ListenServer) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	caller, err := s.admit(ctx)
	if err != nil {
		return err
	}
	listen, err := engineRequest(caller, request.GetAddress(), request.GetIntent(), listening)
	if err != nil {
		return err
	}
	release, err := s.listeners.take(caller.UID, s.limits.listeners, "listeners")
	if err != nil {
		return err
	}
	defer release()
	listener, err := s.config.Hosting.Listen(ctx, listen)
	if err != nil {
		return selectionFailure(err)
	}
	defer listener.Close()

	ready := &neatv1.ListenResponse_Listening{Address: text(listener.Addr().String()), Transports: each(listener.Transports(), text)}
	if err := stream.Send(&neatv1.ListenResponse{Kind: &neatv1.ListenResponse_Listening_{Listening: ready}}); err != nil {
		return err
	}
	// Announcing runs in its own goroutine, so that a client that has stopped reading cannot
	// keep the port open.
	announced := spawn(s.config.Log, func() error { return s.announce(ctx, caller.UID, listener, stream) })
	select {
	case err := <-announced:
		return err
	case <-s.draining:
		return errDraining
	case <-ctx.Done():
		return ended(ctx)
	}
}

// announce tells the client of each connection, until ctx ends or the listener closes.
func (s *Service) announce(ctx context.Context, uid int, listener *hosting.Listener, stream neatv1.FlowService_ListenServer) error {
	slots := make(backlog, s.limits.backlog)
	defer s.unaccepted.resetAll(slots)
	for {
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return ended(ctx)
		}
		flow, err := s.nextFlow(ctx, listener)
		if err != nil {
			return err
		}
		s.unaccepted.add(uid, flow, slots, s.limits.accept)
		if err := stream.Send(&neatv1.ListenResponse{Kind: &neatv1.ListenResponse_Incoming{Incoming: s.describe(ctx, flow)}}); err != nil {
			return err
		}
	}
}

// nextFlow accepts the next flow. It retries after the failure of one connection, which any
// peer can cause.
func (s *Service) nextFlow(ctx context.Context, listener *hosting.Listener) (*engine.Flow, error) {
	for {
		flow, err := listener.Accept()
		switch {
		case err == nil:
			return flow, nil
		case errors.Is(err, net.ErrClosed):
			return nil, failure(codes.Unavailable, err)
		}
		s.config.Log.Debug("a gRPC listener lost a connection", "address", listener.Addr(), "error", err)
		select {
		case <-time.After(acceptPause):
		case <-ctx.Done():
			return nil, ended(ctx)
		}
	}
}
