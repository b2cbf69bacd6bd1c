package selection

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/neat-go/neat/internal/advice"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/internal/util/hostname"
	"github.com/neat-go/neat/transports"
)

const maxHostName = 253 // RFC 1035 section 2.3.4, as text

// A target is a parsed "host:port".
type target struct {
	host    string
	literal netip.Addr // valid if host is an address
	port    uint16
}

func parseTarget(ctx context.Context, address string, req *request) (target, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return target{}, fmt.Errorf("%w: write host:port, or [IPv6]:port", err)
	}
	if host = hostname.ASCII(host); len(strings.TrimSuffix(host, ".")) > maxHostName {
		return target{}, &net.DNSError{Name: fmt.Sprintf("%.64s...", host), Err: fmt.Sprintf("a host's name may have %d bytes", maxHostName), IsNotFound: true}
	}
	network := "tcp"
	if len(req.Transports) > 0 && req.Transports[0] == transports.UDP {
		network = "udp"
	}
	port, err := req.Resolver.LookupPort(ctx, network, service)
	if err != nil {
		return target{}, fmt.Errorf("%w: write a port up to 65535, or a service's name", err)
	}
	t := target{host: host, port: uint16(port)}
	if literal, err := netip.ParseAddr(host); err == nil {
		t.literal = literal.Unmap()
	}
	return t, nil
}

// domain is the name that policies see, or "" for an address.
func (t target) domain() string {
	if t.literal.IsValid() {
		return ""
	}
	return hostname.Canonical(t.host)
}

// verifiedName is the name that the peer's certificate must have.
func (t target) verifiedName() string {
	if t.literal.IsValid() {
		return t.literal.WithZone("").String()
	}
	return t.host
}

// An endpoint is an [advice.Endpoint] as the dialling process knows it.
type endpoint struct {
	advice.Endpoint
	bind bool // Route.Source is the intent's choice, not the system's
}

// endpoints returns the ways to one address. Without a known route there is
// still one: the kernel has the last word, and gives the error.
func (s *Selector) endpoints(req *request, domain string, address netip.AddrPort) []endpoint {
	routes := s.routes(address.Addr())
	if len(routes) == 0 {
		return []endpoint{{Endpoint: advice.Endpoint{Domain: domain, Address: address}}}
	}
	source, _ := netip.ParseAddr(terms.Text(req.asked, keys.LocalIP))
	endpoints := make([]endpoint, len(routes))
	for i, route := range routes {
		e := endpoint{Endpoint: advice.Endpoint{Domain: domain, Address: address, Route: route}}
		if source.IsValid() && source.Is4() == address.Addr().Is4() && route.Interface.Has(source) {
			e.Route.Source, e.bind = source, true
		}
		endpoints[i] = e
	}
	return endpoints
}
