package api

import (
	"fmt"
	"net/netip"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/neat-go/neat/internal/util/memdns"
)

func TestRulesByNameHoldForGRPC(t *testing.T) {
	server, l := grpc.NewServer(), listenPlain(t, anyPort)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	served := background(t, func() error { return server.Serve(l) })

	loopback := []netip.Addr{netip.MustParseAddr("127.0.0.1")}
	zone := memdns.Zone{Names: map[string][]netip.Addr{"open.test": loopback, "denied.test": loopback}}
	dialer := Dialer{Options: with(WithResolver(zone.Resolver()),
		files(t, "deny.policy", `{"match": {"domain_name": {"value": "denied.test"}}, "properties": [[]]}`))}
	call := func(host string) error {
		conn, err := grpc.NewClient(fmt.Sprintf("passthrough:///%s:%d", host, portOf(l.Addr())),
			grpc.WithContextDialer(dialer.DialAddress), grpc.WithTransportCredentials(insecure.NewCredentials()))
		check(t, err)
		defer conn.Close()
		_, err = grpc_health_v1.NewHealthClient(conn).Check(bounded(t), &grpc_health_v1.HealthCheckRequest{})
		return err
	}
	check(t, call("open.test"))
	mentions(t, call("denied.test"), "deny.policy")
	server.Stop()
	served()
}
