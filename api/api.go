// Package api is NEAT's Go SDK. An application says what it needs, and gets the
// transport, path and congestion control that suit it:
//
//	flow, err := api.Dial(ctx, "backup.example:873", api.WithProfile(api.Scavenger))
//
// A [Flow] is a [net.Conn], a [Listener] is a [net.Listener], and a [Dialer]
// fits net/http and gRPC. With no options, a dial gives plain TCP. The peer
// needs nothing special, and the process needs no privilege.
//
// If the daemon neatd runs, its policy and its memory of paths are used, and
// the data still stays in this process.
//
// What is required and cannot be had fails the call. What is only preferred is
// listed in [Flow.Report].
package api

import (
	"context"
	"net"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
)

type (
	// An Error is a failed [Dial] or [Listen]. It lists every attempt with its
	// cause, and what policy ruled out.
	Error = selection.Error
	// An Attempt is one candidate's part in the race of a dial.
	Attempt = selection.Attempt
	// An Explanation is what a dial would do: the candidates in order, and
	// why others were dropped.
	Explanation = selection.Explanation
)

// Dial connects to address, which is "host:port" as for [net.Dial]. The context
// bounds the dial, not the flow. The error is an [*Error].
func Dial(ctx context.Context, address string, options ...Option) (*Flow, error) {
	flow, err := engine.Default.Dial(ctx, address, options...)
	return (*Flow)(flow), err
}

// Explain tells what [Dial] would try and why. It resolves the name, but
// connects to nothing.
func Explain(ctx context.Context, address string, options ...Option) (Explanation, error) {
	return engine.Default.Explain(ctx, address, options...)
}

// A Dialer dials with the same options each time. The zero value has none. It
// is safe for concurrent use.
type Dialer struct {
	Options []Option
}

// DialContext has the signature of [net.Dialer.DialContext], and returns a
// [*Flow]. The network "tcp" means a reliable byte stream, over whichever
// transport wins, and "udp" means UDP. A suffix of 4 or 6 picks the IP version.
func (d Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	options := d.Options[:len(d.Options):len(d.Options)]
	switch network {
	case "tcp", "tcp4", "tcp6":
		options = append(options, reliableStream)
	case "udp", "udp4", "udp6":
		options = append(options, WithTransports(UDP))
	default:
		return nil, &Error{Op: "dial", Address: address, Err: net.UnknownNetworkError(network)}
	}
	if version := network[len(network)-1]; version == '4' || version == '6' {
		options = append(options, engine.Required(keys.IPVersion, policy.Number(float64(version-'0'))))
	}
	flow, err := Dial(ctx, address, options...)
	if err != nil {
		return nil, err
	}
	return flow, nil
}

var reliableStream = engine.WithReliability()

// DialAddress has the signature that grpc.WithContextDialer takes. Give
// grpc.NewClient the target "passthrough:///host:port". With a bare "host:port"
// gRPC resolves the name itself, so that rules by name never match and the
// addresses do not race.
func (d Dialer) DialAddress(ctx context.Context, address string) (net.Conn, error) {
	return d.DialContext(ctx, "tcp", address)
}
