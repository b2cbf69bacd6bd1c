package rpc

import (
	"context"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A guard registers services so that each call is counted against its user, must send its
// first message in time, and cannot crash the daemon with a panic. Interceptors cannot do
// this, since a unary interceptor runs only once the request has arrived.
type guard struct {
	*grpc.Server
	limits              limits
	log                 *slog.Logger
	streams, unaryCalls quota
}

func (g *guard) RegisterService(original *grpc.ServiceDesc, implementation any) {
	service := *original
	service.Methods, service.Streams = slices.Clone(service.Methods), slices.Clone(service.Streams)
	for i, method := range original.Methods {
		service.Methods[i].Handler = func(server any, ctx context.Context, receive func(any) error, interceptor grpc.UnaryServerInterceptor) (response any, err error) {
			err = g.run(ctx, &g.unaryCalls, g.limits.unaryCalls, "unary calls", func() (err error) {
				response, err = method.Handler(server, ctx, func(m any) error { return g.receiveFirst(receive, m) }, interceptor)
				return err
			})
			return response, err
		}
	}
	for i, method := range original.Streams {
		service.Streams[i].Handler = func(server any, stream grpc.ServerStream) error {
			return g.run(stream.Context(), &g.streams, g.limits.streams, "streaming calls", func() error {
				return method.Handler(server, &guardedStream{ServerStream: stream, guard: g})
			})
		}
	}
	g.Server.RegisterService(&service, implementation)
}

func (g *guard) run(ctx context.Context, calls *quota, limit int, kind string, handle func() error) error {
	caller, err := callerOf(ctx)
	if err != nil {
		return err
	}
	release, err := calls.take(caller.UID, limit, kind)
	if err != nil {
		return err
	}
	defer release()
	return catchPanic(g.log, handle)
}

// receiveFirst receives a call's first message, or fails if that does not arrive in time. Its
// goroutine ends with the call.
func (g *guard) receiveFirst(receive func(any) error, message any) error {
	received := spawn(g.log, func() error { return receive(message) })
	timer := time.NewTimer(g.limits.firstMessage)
	defer timer.Stop()
	select {
	case err := <-received:
		return err
	case <-timer.C:
		return status.Errorf(codes.DeadlineExceeded, "no request came in %v: send it when the call starts", g.limits.firstMessage)
	}
}

type guardedStream struct {
	grpc.ServerStream
	guard *guard
	begun bool
}

func (s *guardedStream) RecvMsg(message any) error {
	if s.begun {
		return s.ServerStream.RecvMsg(message)
	}
	s.begun = true
	return s.guard.receiveFirst(s.ServerStream.RecvMsg, message)
}

// catchPanic turns a panic into the failure of one call.
func catchPanic(log *slog.Logger, work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("a gRPC call panicked", "cause", cause, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "the daemon met a bug: its log has the details")
		}
	}()
	return work()
}

// spawn runs a part of a call in a goroutine, whose result need not be collected.
func spawn(log *slog.Logger, work func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- catchPanic(log, work) }()
	return result
}
