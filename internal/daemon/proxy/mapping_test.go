package proxy

import (
	"testing"

	"github.com/neat-go/neat/api"
)

func TestAMappedTunnelEndsAsItsServerDid(t *testing.T) {
	origin, err := api.Listen(t.Context(), "127.0.0.1:0", api.WithPolicyDir(t.TempDir()), api.WithTransports(api.SCTPOverUDP))
	check(t, err)
	defer origin.Close()
	r := newRig(t, `{"properties": {"map_streams": {"value": "always"}}}`).serve(t)
	for _, clean := range []bool{true, false} {
		client := connect(t, r.address, httpConnect(origin.Addr().String(), ""))
		expect(t, client, established)
		server, err := origin.AcceptFlow()
		check(t, err)
		send(t, server, "reply")
		expect(t, client, "reply")
		if clean {
			check(t, server.Close())
			equal(t, "the rest", rest(t, client), "")
		} else {
			check(t, server.Abort())
			expectReset(t, client)
		}
		check(t, client.Close())
	}
	r.awaitIdle(t)
}
