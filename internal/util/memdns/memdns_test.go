package memdns

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var both = []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}

func TestAnswersByFamilyInAnyCase(t *testing.T) {
	resolver := Zone{Names: map[string][]netip.Addr{"a.test": both}}.Resolver()
	for i, network := range []string{"ip4", "ip6"} {
		if got, err := resolver.LookupNetIP(t.Context(), network, "A.test."); err != nil || !slices.Equal(got, both[i:i+1]) {
			t.Errorf("%s: got %v, %v; want %v", network, got, err, both[i])
		}
	}
	_, err := resolver.LookupNetIP(t.Context(), "ip", "b.test.")
	if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.IsNotFound {
		t.Errorf("got %v, want a name that is not found", err)
	}
}

func TestIgnoredQuestionWaitsForItsContext(t *testing.T) {
	resolver := Zone{Names: map[string][]netip.Addr{"a.test": both}, IgnoreAAAA: true}.Resolver()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := resolver.LookupNetIP(ctx, "ip6", "a.test.")
	if failure, ok := errors.AsType[*net.DNSError](err); !ok || !failure.IsTimeout {
		t.Errorf("got %v, want a timeout", err)
	}
}
