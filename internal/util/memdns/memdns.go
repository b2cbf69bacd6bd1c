// Package memdns is a name server that lives in memory, so that the demo and
// the tests can have names without touching the network or the hosts file.
package memdns

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"strings"

	"golang.org/x/net/dns/dnsmessage"
)

// A Zone maps lower-case names, with no final dot, to their addresses.
type Zone struct {
	Names map[string][]netip.Addr
	// IgnoreAAAA leaves questions for IPv6 addresses unanswered, as some home
	// routers do.
	IgnoreAAAA bool
}

// Resolver returns a resolver that asks only the hosts file and z.
func (z Zone) Resolver() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		client, server := net.Pipe()
		go func() {
			defer server.Close()
			defer context.AfterFunc(ctx, func() { _ = server.Close() })()
			z.serve(server)
		}()
		return client, nil
	}}
}

// serve speaks DNS as over TCP, until the client hangs up.
func (z Zone) serve(conn net.Conn) {
	for {
		var length uint16
		if binary.Read(conn, binary.BigEndian, &length) != nil {
			return
		}
		packet := make([]byte, length)
		var message dnsmessage.Message
		if _, err := io.ReadFull(conn, packet); err != nil || message.Unpack(packet) != nil || len(message.Questions) != 1 {
			return
		}
		if z.IgnoreAAAA && message.Questions[0].Type == dnsmessage.TypeAAAA {
			continue
		}
		z.answer(&message)
		reply, err := message.Pack()
		if err != nil {
			return
		}
		if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...)); err != nil {
			return
		}
	}
}

func (z Zone) answer(message *dnsmessage.Message) {
	question := message.Questions[0]
	addresses, known := z.Names[strings.TrimSuffix(strings.ToLower(question.Name.String()), ".")]
	message.Response, message.Authoritative, message.Additionals = true, true, nil
	if !known {
		message.RCode = dnsmessage.RCodeNameError
	}
	for _, address := range addresses {
		record := dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}}
		switch {
		case address.Is4() && question.Type == dnsmessage.TypeA:
			record.Body = &dnsmessage.AResource{A: address.As4()}
		case address.Is6() && question.Type == dnsmessage.TypeAAAA:
			record.Body = &dnsmessage.AAAAResource{AAAA: address.As16()}
		default:
			continue
		}
		message.Answers = append(message.Answers, record)
	}
}
