package selection

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/util/hostname"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
)

type role string

const (
	dialing   role = "dial"
	listening role = "listen"
)

// unknownInterface stands in where the system names no route, so that a rule
// that requires an interface does not pass unchecked.
const unknownInterface = "unknown"

const maxHostName = 253 // RFC 1035 section 2.3.4, as text

// A target is a parsed "host:port".
type target struct {
	host    string
	literal netip.Addr // valid if host is an address
	port    uint16
}

func parseTarget(ctx context.Context, address string, w *wish) (target, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return target{}, fmt.Errorf("%w: write host:port, or [IPv6]:port", err)
	}
	if host = hostname.ASCII(host); len(strings.TrimSuffix(host, ".")) > maxHostName {
		return target{}, &net.DNSError{Name: fmt.Sprintf("%.64s...", host), Err: fmt.Sprintf("a host's name may have %d bytes", maxHostName), IsNotFound: true}
	}
	network := "tcp"
	if len(w.Transports) > 0 && w.Transports[0] == transports.UDP {
		network = "udp"
	}
	port, err := w.Resolver.LookupPort(ctx, network, service)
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

// An endpoint is an [Endpoint] as the dialling process knows it.
type endpoint struct {
	Endpoint
	bind bool // Route.Source is the intent's choice, not the system's
}

func (e *Endpoint) routed() bool { return e.Route.Interface.Name != "" }

func (e *Endpoint) role() role {
	if e.Listening {
		return listening
	}
	return dialing
}

func ipVersion(address netip.Addr) policy.Value {
	if address.Is4() {
		return policy.Number(4)
	}
	return policy.Number(6)
}

func (e *Endpoint) appendProperties(properties []policy.Property) []policy.Property {
	properties = append(properties,
		fixed(keyRole, policy.Text(string(e.role())), fromAddress),
		fixed(keyPort, policy.Number(float64(e.Address.Port())), fromAddress))
	if e.Domain != "" {
		properties = append(properties, fixed(keyDomain, policy.Text(e.Domain), fromAddress))
	}
	ip := e.Address.Addr().WithZone("")
	if e.Listening {
		if ip.IsValid() && !ip.IsUnspecified() {
			properties = append(properties, fixed(keyLocalIP, policy.Text(ip.String()), fromAddress), fixed(keyIPVersion, ipVersion(ip), fromAddress))
		}
		return properties
	}
	properties = append(properties, fixed(keyRemoteIP, policy.Text(ip.String()), fromAddress), fixed(keyIPVersion, ipVersion(ip), fromAddress))
	via, source := unknownInterface, unknownInterface
	if e.routed() {
		via, source = e.Route.Interface.Name, e.Route.Source.String()
	}
	return append(properties, fixed(keyInterface, policy.Text(via), fromSystem), fixed(keyLocalIP, policy.Text(source), fromSystem))
}

func (e *Endpoint) path(transport transports.Name) cib.PathKey {
	return cib.PathKey{Network: e.Route.Network, Remote: e.Address, Transport: cib.Transport(transport)}
}

// endpoints returns the ways to one address. Without a known route there is
// still one: the kernel has the last word, and gives the error.
func (s *Selector) endpoints(w *wish, domain string, address netip.AddrPort) []endpoint {
	routes := s.routes(address.Addr())
	if len(routes) == 0 {
		return []endpoint{{Endpoint: Endpoint{Domain: domain, Address: address}}}
	}
	source, _ := netip.ParseAddr(textOf(w.asked, keyLocalIP))
	endpoints := make([]endpoint, len(routes))
	for i, route := range routes {
		e := endpoint{Endpoint: Endpoint{Domain: domain, Address: address, Route: route}}
		if source.IsValid() && source.Is4() == address.Addr().Is4() && route.Interface.Has(source) {
			e.Route.Source, e.bind = source, true
		}
		endpoints[i] = e
	}
	return endpoints
}
