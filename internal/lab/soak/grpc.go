package soak

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func connect(socket string) (*grpc.ClientConn, error) {
	const retry = 50 * time.Millisecond
	return grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithIdleTimeout(0),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: retry, Multiplier: 1, MaxDelay: retry}, MinConnectTimeout: waitTimeout}))
}

func listFlows(ctx context.Context, service neatv1.FlowServiceClient) (all []*neatv1.Flow, _ error) {
	for request := new(neatv1.ListFlowsRequest); ; {
		page, err := service.ListFlows(ctx, request)
		if all, request.PageToken = append(all, page.GetFlows()...), page.GetNextPageToken(); request.GetPageToken() == "" {
			return all, err
		}
	}
}

func reportOfProto(f *neatv1.Flow) flowReport {
	return flowReport{
		Origin: f.GetOrigin(), Transport: f.GetTransport(), Scheduler: f.GetScheduler(), Controller: f.GetController(),
		Send: f.GetDatapath().GetSend(), Receive: f.GetDatapath().GetReceive(),
		TLS: f.GetTls() != nil, Group: f.GetGroup() != "", Deadline: f.GetDeadline() != nil,
	}
}

func (a attempt) intent(certificate []byte) *neatv1.Intent {
	intent := &neatv1.Intent{Transports: []string{string(a.Transport)}, Controller: a.Controller}
	if a.TLS {
		intent.Tls = &neatv1.TlsConfig{CaPem: certificate}
	}
	if a.Framed {
		intent.Framer = "length-prefix"
	}
	if a.Messages {
		intent.Features = &neatv1.Features{Require: []string{"preserve_msg_boundaries"}}
	}
	if a.Scheduler != "" {
		intent.Properties = []string{"mptcp_scheduler=" + string(a.Scheduler)}
	}
	if a.Controller != "" {
		intent.Profile = string(api.Scavenger)
	}
	if a.Group {
		intent.Group, intent.Priority = a.groupName(), a.priority()
	}
	if a.Deadline {
		intent.Deadline, intent.Size = timestamppb.New(time.Now().Add(timeToDeadline)), new(a.size())
	}
	return intent
}

// A response is one of Dial or of Accept.
type response interface {
	GetOpened() *neatv1.Opened
	GetData() []byte
	GetCloseWrite() *neatv1.CloseWrite
}

// A call is a flow over gRPC.
type call struct {
	receive    func() (response, error)
	send       func(data []byte) error
	closeWrite func() error
	cancel     func()
	unread     []byte
}

func (c *call) open() (stream, reporter, error) {
	first, err := c.receive()
	if err != nil {
		c.cancel()
		return nil, nil, err
	}
	opened := reportOfProto(first.GetOpened().GetFlow())
	return c, func() flowReport { return opened }, nil
}

// Read also treats the status OK as the end of the data, as a client would.
func (c *call) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		next, err := c.receive()
		if err != nil {
			return 0, err
		}
		if c.unread = next.GetData(); next.GetCloseWrite() != nil {
			return 0, io.EOF
		}
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *call) Write(p []byte) (int, error) { return len(p), c.send(p) }
func (c *call) CloseWrite() error           { return c.closeWrite() }
func (c *call) Abort() error                { c.cancel(); return nil }

// Close waits for the status.
func (c *call) Close() error {
	defer c.cancel()
	for {
		if _, err := c.receive(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// dialGRPC dials through the daemon's gRPC interface. ctx bounds only the opening of the flow.
func (c *client) dialGRPC(ctx context.Context, a attempt) (stream, reporter, error) {
	life, cancel := context.WithCancel(context.Background())
	defer context.AfterFunc(ctx, cancel)()
	s, err := c.flows.Dial(life)
	if err != nil {
		cancel()
		return nil, nil, err
	}
	open := &neatv1.DialRequest_Open{Address: a.address, Intent: a.intent(c.Identity)}
	_ = s.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Open_{Open: open}}) // Recv has the error
	return (&call{
		receive: func() (response, error) { return s.Recv() }, cancel: cancel,
		send: func(data []byte) error {
			return s.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Data{Data: data}})
		},
		closeWrite: func() error { return s.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_CloseWrite{}}) },
	}).open()
}

// acceptGRPC has the daemon listen, dials it, and serves that flow.
func (c *client) acceptGRPC(ctx context.Context, a attempt) (stream, reporter, error) {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	listener, err := c.flows.Listen(listening, &neatv1.ListenRequest{Address: "127.0.0.1:0", Intent: a.intent(nil)})
	if err != nil {
		return nil, nil, err
	}
	event, err := listener.Recv()
	if err != nil {
		return nil, nil, err
	}
	flow, err := api.Dial(ctx, event.GetListening().GetAddress(), api.WithTransports(a.Transport))
	if err != nil {
		return nil, nil, err
	}
	var served stream
	var report reporter
	if event, err = listener.Recv(); err == nil {
		served, report, err = c.accept(event.GetIncoming().GetId())
	}
	if err != nil {
		_ = flow.Abort()
		return nil, nil, err
	}
	c.serve(served)
	return flow, report, nil
}

func (c *client) accept(id uint64) (stream, reporter, error) {
	life, cancel := context.WithCancel(context.Background())
	s, err := c.flows.Accept(life)
	if err != nil {
		cancel()
		return nil, nil, err
	}
	_ = s.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_Open_{Open: &neatv1.AcceptRequest_Open{Id: id}}}) // Recv has the error
	return (&call{
		receive: func() (response, error) { return s.Recv() }, cancel: cancel,
		send: func(data []byte) error {
			return s.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_Data{Data: data}})
		},
		closeWrite: func() error { return s.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_CloseWrite{}}) },
	}).open()
}
