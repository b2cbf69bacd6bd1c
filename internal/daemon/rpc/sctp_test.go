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
