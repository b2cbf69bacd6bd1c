package selection

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

// maxAddresses bounds the addresses of one answer that enter the race. Trying
// that many takes 16 s.
const maxAddresses = 64

// An answer is the result of one look-up.
type answer struct {
	network   string // "ip4", "ip6", or "ip" for both
	addresses []netip.Addr
	err       error
}

// networks returns the look-ups that a name needs. The families are separate so
// that one cannot hold up the other (RFC 8305 section 3).
func networks(req *request, host string) []string {
	four, six := req.allows(keys.IPVersion, policy.Number(4)), req.allows(keys.IPVersion, policy.Number(6))
	switch {
	case four && !six:
		return []string{"ip4"}
	case six && !four:
		return []string{"ip6"}
	case host == "localhost":
		// It comes from the hosts file, and the C library would ask DNS for a
		// family that the file lacks.
		return []string{"ip"}
	default:
		return []string{"ip6", "ip4"}
	}
}

func (s *Selector) resolve(ctx context.Context, req *request, network, host string) answer {
	addresses, err := s.lookUp(ctx, req.Resolver, network, host)
	return answer{network: network, addresses: addresses[:min(len(addresses), maxAddresses)], err: err}
}

func lookUp(ctx context.Context, resolver *net.Resolver, network, host string) ([]netip.Addr, error) {
	addresses, err := resolver.LookupNetIP(ctx, network, host)
	for i, address := range addresses {
		addresses[i] = address.Unmap()
	}
	if !slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() && a.Zone() == "" }) {
		return addresses, err
	}
	// Only this call keeps the zones, without which such addresses are useless.
	zoned, _ := resolver.LookupIPAddr(ctx, host)
	for _, found := range zoned {
		ip, _ := netip.AddrFromSlice(found.IP)
		if at := slices.Index(addresses, ip); at >= 0 {
			addresses[at] = ip.WithZone(found.Zone)
		}
	}
	return addresses, nil
}
