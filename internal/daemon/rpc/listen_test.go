package rpc

import (
	"context"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

type listenCall struct {
	neatv1.FlowService_ListenClient
	address string
	cancel  context.CancelFunc
}

func (c *client) listen(intent *neatv1.Intent) *listenCall {
	ctx, cancel := context.WithCancel(c.ctx)
	stream := must(c.Listen(ctx, &neatv1.ListenRequest{Address: "127.0.0.1:0", Intent: intent}))
	return &listenCall{stream, must(stream.Recv()).GetListening().GetAddress(), cancel}
}

func (l *listenCall) next() uint64 { return must(l.Recv()).GetIncoming().GetId() }

func (l *listenCall) connect(t *testing.T) *net.TCPConn {
	return bounded(t, must(net.Dial("tcp", l.address)))
}

func (c *client) accept(id uint64) (neatv1.FlowService_AcceptClient, *neatv1.Flow, error) {
	stream := must(c.Accept(c.ctx))
	_ = stream.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_Open_{Open: &neatv1.AcceptRequest_Open{Id: id}}}) // Recv has the cause
	first, err := stream.Recv()
	return stream, first.GetOpened().GetFlow(), err
}

// exchange sends a request and, after its half-close, a reply.
func exchange(t *testing.T, dialled *call, accepted neatv1.FlowService_AcceptClient) {
	t.Helper()
	check(t, dialled.write([]byte("ping")))
	check(t, dialled.closeWrite())
	request := must(readAll(accepted.Recv))
	check(t, accepted.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_Data{Data: []byte("pong")}}))
	check(t, accepted.Send(&neatv1.AcceptRequest{Kind: &neatv1.AcceptRequest_CloseWrite{CloseWrite: &neatv1.CloseWrite{}}}))
	if reply := must(readAll(dialled.Recv)); string(request) != "ping" || string(reply) != "pong" {
		t.Errorf("got %q and %q", request, reply)
	}
	finish(t, dialled.Recv)
	finish(t, accepted.Recv)
}

func TestOnlyTheListenersUserAccepts(t *testing.T) {
	d := newDaemon(t)
	listener := d.client(alice).listen(nil)
	dialled := must(d.client(bob).dial(listener.address, nil))
	id := listener.next()
	for _, other := range []peer.Identity{bob, admin} {
		_, _, err := d.client(other).accept(id)
		wantStatus(t, err, codes.NotFound, "waits for you")
	}

	worker := d.client(alice)
	accepted, _, err := worker.accept(id)
	check(t, err)
	_, _, err = worker.accept(id)
	wantStatus(t, err, codes.NotFound, "accept each once")

	listener.cancel() // an accepted flow outlives its listener
	exchange(t, dialled, accepted)
}

func TestUnacceptedFlowsAreBounded(t *testing.T) {
	d := newDaemon(t, func(s *Service) { s.limits.backlog = 2 })
	c := d.client(alice)
	listener := c.listen(nil)
	conns := []*net.TCPConn{listener.connect(t)}
	first := listener.next()
	conns = append(conns, listener.connect(t), listener.connect(t))
	listener.next()
	time.Sleep(50 * time.Millisecond)
	if n := len(d.Flows.List(d.ctx, alice)); n != 2 {
		t.Errorf("%d flows wait", n)
	}
	_, _, err := c.accept(first)
	check(t, err)
	listener.next()

	listener.cancel()
	wantReset(t, conns[1])
	wantReset(t, conns[2])
}

func TestUnacceptedFlowIsResetInTime(t *testing.T) {
	c := newDaemon(t, func(s *Service) { s.limits.backlog, s.limits.accept = 1, 20*time.Millisecond }).client(alice)
	listener := c.listen(nil)
	for range 2 { // the second flow needs the backlog slot that the first has freed
		if conn, err := net.Dial("tcp", listener.address); err == nil { // else the reset came first
			wantReset(t, bounded(t, conn))
		}
		_, _, err := c.accept(listener.next())
		wantStatus(t, err, codes.NotFound, "within 20ms")
	}
}

func TestListenFailures(t *testing.T) {
	d := newDaemon(t, func(s *Service) { s.limits.listeners = 2 })
	c := d.client(alice)
	try := func(address string, intent *neatv1.Intent) error {
		return firstError(c.Listen(c.ctx, &neatv1.ListenRequest{Address: address, Intent: intent}))
	}
	first := c.listen(nil)
	wantStatus(t, try(first.address, nil), codes.AlreadyExists, "in use")
	wantStatus(t, try("127.0.0.1:0", &neatv1.Intent{Tls: &neatv1.TlsConfig{}}), codes.InvalidArgument, "needs a certificate")
	c.listen(nil)
	wantStatus(t, try("127.0.0.1:0", nil), codes.ResourceExhausted, "2 listeners")
	d.client(bob).listen(nil)

	first.cancel()
	wait.Until(t, "the port and the quota are free", func() bool { return try(first.address, nil) == nil })
}
