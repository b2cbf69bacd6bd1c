package rpc

import (
	"bytes"
	"io"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestMessagesOverSCTPAndUsersApart(t *testing.T) {
	listener := must(api.Listen(t.Context(), "127.0.0.1:0", api.WithPolicyDir(t.TempDir())))
	defer listener.Close()
	d, address := newDaemon(t), listener.Addr().String()
	intent := &neatv1.Intent{Transports: []string{"sctp/udp"}, Group: "g", MaxRetransmissions: new(uint32(1000))}
	for _, c := range []struct {
		client *client
		flows  uint32
	}{{d.client(alice), 1}, {d.client(bob), 1}, {d.client(alice), 2}} {
		call := must(c.client.dial(address, intent))
		flow := call.opened.GetFlow()
		if a := flow.GetAssociation(); a.GetFlows() != c.flows || !a.GetMapped() || !a.GetMessages() || a.GetMaxRetransmissions() != 1000 ||
			flow.GetCoupling().GetSend() != "sctp" || len(flow.GetUnmet()) > 0 {
			t.Errorf("opened: %v", flow)
		}
		far := must(listener.AcceptFlow())
		defer far.Abort() //nolint:errcheck // the test is over
		go func() { _, _ = io.Copy(far, far) }()
		for _, size := range []int{300 << 10, 1} {
			check(t, call.write(payload(size)))
			if got := must(call.Recv()).GetData(); !bytes.Equal(got, payload(size)) {
				t.Errorf("%d bytes came back for %d", len(got), size)
			}
		}
	}
	wantStatus(t, errorOf(d.client(alice).dial(address, &neatv1.Intent{LocalAddresses: []string{"eth0"}})), codes.InvalidArgument, "no IP address")
}

func TestAFramerKeepsEachDataWhole(t *testing.T) {
	listener := must(api.Listen(t.Context(), "127.0.0.1:0", api.WithPolicyDir(t.TempDir()), api.WithFramer(nil)))
	defer listener.Close()
	client, address := newDaemon(t).client(alice), listener.Addr().String()
	unordered := func(data []byte) *neatv1.DialRequest {
		return &neatv1.DialRequest{Kind: &neatv1.DialRequest_Data{Data: data}, Options: &neatv1.MessageOptions{Unordered: true}}
	}
	for transport, unmet := range map[string]int{"tcp": 1, "sctp/udp": 0} {
		call := must(client.dial(address, &neatv1.Intent{Transports: []string{transport}, Framer: "length-prefix"}))
		far := must(listener.AcceptFlow())
		go func() { _, _ = io.Copy(far, far); _ = far.Close() }()
		for _, size := range []int{300 << 10, 0, 1} {
			check(t, call.Send(unordered(payload(size))))
			if got := must(call.Recv()); got.GetKind() == nil || !bytes.Equal(got.GetData(), payload(size)) {
				t.Errorf("%s: %d bytes came back for %d", transport, len(got.GetData()), size)
			}
		}
		check(t, call.closeWrite())
		must(readAll(call.Recv))
		if closed := finish(t, call.Recv); len(closed.GetUnmet()) != unmet {
			t.Errorf("%s: unmet: %q", transport, closed.GetUnmet())
		}
	}
	wantStatus(t, errorOf(client.dial(address, &neatv1.Intent{Framer: "lines"})), codes.InvalidArgument, "use length-prefix")

	call, _ := client.pair(nil)
	check(t, call.Send(unordered(nil)))
	wantStatus(t, errorOf(call.Recv()), codes.InvalidArgument, "give the intent a framer")

	call, peer := client.pair(&neatv1.Intent{Framer: "length-prefix"})
	must(io.WriteString(peer, "HTTP/1.1 400"))
	wantStatus(t, errorOf(call.Recv()), codes.Aborted, "the same framer")
}
