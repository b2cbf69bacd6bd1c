package sctp_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp"
)

func ExampleNewOverUDP() {
	ctx, transport := context.Background(), sctp.NewOverUDP()
	defer transport.Drain(ctx) //nolint:errcheck // only ctx can fail it
	listener, err := transport.Listen(ctx, "127.0.0.1:0", transports.Settings{})
	if err != nil {
		log.Panic(err)
	}
	defer listener.Close()
	for range 2 {
		conn, err := transport.Dial(ctx, netip.MustParseAddrPort(listener.Addr().String()), transports.Settings{})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(conn.Transport, "reused:", conn.Reused)
		conn.Data.Close()
	}
	// Output:
	// SCTP/UDP reused: false
	// SCTP/UDP reused: true
}

func ExampleNew() {
	transport := sctp.New()
	if transport.Check(transports.Settings{}) != nil { // this kernel has no SCTP
		transport = sctp.NewOverUDP()
	}
	fmt.Println(transport.Traits().Multistream)
	// Output: true
}
