package memory

import (
	"math"
	"net/netip"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/neat-go/neat/cib"
)

// docs/storage.md lists these bounds.
const (
	maxPathsPerUser = 4096
	// Once there are sharedPaths records in all, a user grows only up to
	// reservedPaths, so that those who came first cannot shut out the rest.
	sharedPaths   = 1 << 15
	reservedPaths = 32
	maxUsers      = 1024
	// Root and the daemon's owner are bound only by maxPathsPerUser.
	maxPaths = sharedPaths + maxUsers*reservedPaths + 2*maxPathsPerUser

	maxNameLength = 64 // of an interface, a zone or a transport
	maxDelay      = 10 * time.Minute
	maxThroughput = 100e12
)

func validKey(key cib.PathKey) bool {
	network := key.Network
	return key.Remote.IsValid() && key.Transport != "" &&
		(network.Subnet.IsValid() || network.Subnet == netip.Prefix{}) &&
		validName(network.Interface) && validName(string(key.Transport)) &&
		validName(network.Gateway.Zone()) && validName(key.Remote.Addr().Zone())
}

func validName(name string) bool {
	return len(name) <= maxNameLength && utf8.ValidString(name) &&
		!strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) })
}

// plausible returns m without the figures that no real connection can produce.
func plausible(m cib.Measurement) cib.Measurement {
	if !validDelay(m.Setup) {
		m.Setup = 0
	}
	if !validDelay(m.RTT) {
		m.RTT = 0
	}
	if !validThroughput(m.Throughput) {
		m.Throughput = 0
	}
	if m.Sent <= 0 || m.Lost < 0 {
		m.Sent, m.Lost = 0, 0
	}
	return m
}

func validPath(p cib.Path) bool {
	return validKey(p.Key) && p.Successes >= 0 && p.Failures >= 0 &&
		validDelay(p.Setup) && validDelay(p.RTT) && validDelay(p.Backoff) &&
		validThroughput(p.Throughput) && p.Loss >= 0 && p.Loss <= 1 && p.MTU >= 0 && p.MTU <= math.MaxUint16 &&
		p.RetryAt.Sub(p.Updated) <= p.Backoff
}

func validDelay(d time.Duration) bool    { return d >= 0 && d <= maxDelay }
func validThroughput(r cib.BitRate) bool { return r >= 0 && r <= maxThroughput } // not NaN
