package rpc

import (
	"context"
	"errors"
	"io"
	"os"
	"runtime"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/neat-go/neat/internal/testtool/wait"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestKernelNamesTheCaller(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("peer credentials need Linux")
	}
	d := newDaemon(t)
	listener := d.unixListener()
	go func() { _ = d.server.Serve(listener) }()
	flow, _ := d.connect("unix:" + listener.Addr().String()).pair(nil)
	if owner := flow.opened.GetFlow().GetOwner(); owner.GetUid() != int64(os.Geteuid()) || int(owner.GetPid()) != os.Getpid() {
		t.Errorf("the owner is %v", owner)
	}
}

func TestUnknownCallerIsRefused(t *testing.T) {
	d := newDaemon(t)
	put := &neatv1.PutPolicyRequest{Name: "a.policy", Text: denyAll}
	wantStatus(t, errorOf(d.service.PutPolicy(d.ctx, put)), codes.Unauthenticated, "unknown")

	listener := tcpListener(t)
	go func() { _ = d.server.Serve(listener) }()
	wantStatus(t, errorOf(d.connect("passthrough:///"+listener.Addr().String()).PutPolicy(d.ctx, put)), codes.Unavailable, "")
}

func TestSilentCallsEnd(t *testing.T) {
	d := newDaemon(t)
	server := grpc.NewServer(grpc.Creds(&peerCredentials{limit: 1}))
	defer server.Stop()
	hasty := &guard{Server: server, limits: defaultLimits, log: d.service.config.Log}
	hasty.limits.firstMessage = 10 * time.Millisecond
	neatv1.RegisterFlowServiceServer(hasty, d.service)
	listener := d.unixListener()
	go func() { _ = server.Serve(userListener{listener, alice}) }()

	c := d.connect("unix:" + listener.Addr().String())
	for _, method := range []string{"Dial", "Accept", "Listen", "ListFlows"} {
		stream := must(c.conn.NewStream(d.ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/neat.v1.FlowService/"+method))
		wantStatus(t, stream.RecvMsg(&neatv1.DialResponse{}), codes.DeadlineExceeded, "no request came")
	}
}

func TestCallsAndConnectionsAreBoundedPerUser(t *testing.T) {
	d := newDaemon(t, func(s *Service) { s.limits.streams, s.limits.connections = 1, 2 })
	list := func(c *client) error { return errorOf(c.ListFlows(d.ctx, &neatv1.ListFlowsRequest{})) }
	first, second := d.client(alice), d.client(alice)
	_, far := first.pair(nil)
	wantStatus(t, errorOf(second.dial(far.LocalAddr().String(), nil)), codes.ResourceExhausted, "1 streaming calls")
	check(t, list(second))
	wantStatus(t, list(d.client(alice)), codes.Unavailable, "")
	d.client(bob).pair(nil)

	check(t, first.conn.Close())
	wait.Until(t, "the call is given back", func() bool { return errorOf(second.dial(far.LocalAddr().String(), nil)) == nil })
}

func TestPanicFailsOnlyItsCall(t *testing.T) {
	d := newDaemon(t, func(s *Service) { s.config.Hosting = nil })
	c := d.client(alice)
	wantStatus(t, errorOf(c.dial("127.0.0.1:0", nil)), codes.Internal, "bug")
	wantStatus(t, errorOf(c.Explain(d.ctx, &neatv1.ExplainRequest{Address: "127.0.0.1:9"})), codes.Internal, "bug")
	check(t, errorOf(c.ListFlows(d.ctx, &neatv1.ListFlowsRequest{})))
}

func TestReflectionDescribesTheServices(t *testing.T) {
	c := newDaemon(t).client(alice)
	stream := must(reflectionv1.NewServerReflectionClient(c.conn).ServerReflectionInfo(c.ctx))
	for _, service := range []string{"neat.v1.FlowService", "neat.v1.CibService", "neat.v1.PolicyService"} {
		check(t, stream.Send(&reflectionv1.ServerReflectionRequest{
			MessageRequest: &reflectionv1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
		}))
		if response := must(stream.Recv()); response.GetFileDescriptorResponse() == nil {
			t.Errorf("%s: %v", service, response)
		}
	}
}

func TestDrainLetsFlowsFinish(t *testing.T) {
	d := newDaemon(t)
	c := d.client(alice)
	health := healthv1.NewHealthClient(c.conn)
	wantStatus(t, errorOf(health.Check(d.ctx, &healthv1.HealthCheckRequest{Service: "other"})), codes.NotFound, "no service")
	healthWatch := must(health.Watch(d.ctx, &healthv1.HealthCheckRequest{}))
	before := must(healthWatch.Recv()).GetStatus()
	flow, far := c.pair(nil)
	other := d.client(bob)
	listener, watch := other.listen(nil), must(other.WatchFlows(d.ctx, &neatv1.WatchFlowsRequest{}))
	must(watch.Header())

	d.service.Drain()
	after, asked := must(healthWatch.Recv()), must(health.Check(d.ctx, &healthv1.HealthCheckRequest{Service: "neat.v1.FlowService"}))
	if before != healthv1.HealthCheckResponse_SERVING || after.GetStatus() != healthv1.HealthCheckResponse_NOT_SERVING || asked.GetStatus() != after.GetStatus() {
		t.Errorf("health was %v, and is %v and %v", before, after, asked)
	}
	for _, err := range []error{errorOf(healthWatch.Recv()), errorOf(listener.Recv()), errorOf(watch.Recv()), errorOf(c.dial(listener.address, nil))} {
		wantStatus(t, err, codes.Unavailable, "stopping")
	}

	done := make(chan error)
	go func() { done <- d.server.Shutdown(d.ctx) }()
	check(t, flow.write([]byte("last words")))
	check(t, flow.closeWrite())
	if got := must(io.ReadAll(far)); string(got) != "last words" {
		t.Errorf("the peer got %q", got)
	}
	check(t, far.Close())
	must(readAll(flow.Recv))
	finish(t, flow.Recv)
	check(t, <-done)
}

func TestShutdownResetsWhatOutlastsIt(t *testing.T) {
	d := newDaemon(t)
	flow, far := d.client(alice).pair(nil)
	ctx, cancel := context.WithTimeout(d.ctx, 20*time.Millisecond)
	defer cancel()
	if err := d.server.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	wantReset(t, far)
	if err := errorOf(flow.Recv()); status.Code(err) != codes.Unavailable {
		t.Errorf("the client got %v", err)
	}
}
