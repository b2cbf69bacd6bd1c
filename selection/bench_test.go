package selection

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/mptcp"
	"github.com/neat-go/neat/transports/tcp"
	"github.com/neat-go/neat/transports/udp"
)

// BenchmarkUncachedDecision times all that a dial does between an address and
// its ranked candidates when it finds no plan in the cache, under the example
// files of the original NEAT.
func BenchmarkUncachedDecision(b *testing.B) {
	for _, size := range []struct{ policies, records int }{{0, 1}, {1000, 10_000}} {
		b.Run(fmt.Sprintf("policies=%d,records=%d", size.policies, size.records), func(b *testing.B) {
			rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: examplesAnd(b, size.policies)})
			if err != nil {
				b.Fatal(err)
			}
			s := New(Config{Rules: rules, CIB: cib.New(), Transports: []transports.Transport{tcp.New(), mptcp.New(), udp.New()}})
			route := routeVia("lo0", cib.Wired, cib.Preferred) // the examples insist on it
			route.Source = netip.MustParseAddr(v4b)
			s.routes = func(netip.Addr) []cib.Route { return []cib.Route{route} }
			now := time.Now()
			remote := func(i int) netip.AddrPort {
				return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), 443)
			}
			for i := range size.records {
				s.config.CIB.Record(cib.PathKey{Network: route.Network, Remote: remote(i), Transport: "TCP"}, cib.Succeeded, cib.Measurement{RTT: ms, Setup: ms}, now)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				p, err := s.newPlan(b.Context(), &request{}, s.endpoints(&request{}, "host3.test", remote(i%size.records)), now)
				if err != nil {
					b.Fatal(err)
				}
				r := race{selector: s}
				if r.enter(p.candidates, now); len(rank(r.entrants)) == 0 {
					b.Fatalf("no candidate: %v", p.dropped)
				}
			}
		})
	}
}

// examplesAnd returns a folder with the examples and more policies, which match
// on names, on ports and on size ranges in equal parts.
func examplesAnd(b *testing.B, more int) string {
	const examples = "../../shared/neat-reference/config/upstream/pib"
	if _, err := os.Stat(examples); err != nil {
		b.Skip(err)
	}
	dir := b.TempDir()
	if err := os.CopyFS(dir, os.DirFS(examples)); err != nil {
		b.Fatal(err)
	}
	for i := range more {
		match := []string{
			fmt.Sprintf(`"domain_name": {"value": "host%d.test"}`, i),
			fmt.Sprintf(`"port": {"value": %d}, "transport": {"value": "TCP"}`, i),
			fmt.Sprintf(`"mtu": {"value": {"start": %d, "end": %d}}`, 5*i, 5*i+14),
		}[i%3]
		text := fmt.Sprintf(`{"priority": %d, "match": {%s}, "properties": {"label%d": {"value": true, "score": 1}}}`, i%50, match, i)
		if err := os.WriteFile(filepath.Join(dir, fmt.Sprint(i, ".policy")), []byte(text), 0o600); err != nil {
			b.Fatal(err)
		}
	}
	return dir
}
