package quic

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/shared/quiclink"
	"github.com/neat-go/neat/internal/util/hostname"
)

// Two NEAT programs recognize each other by ALPN. The name is neatProtocol if the application
// has no protocol, and otherwise neatPrefix and the application's.
const (
	neatProtocol = "neat/1"
	neatPrefix   = neatProtocol + ":"
)

var errOldTLS = errors.New("QUIC needs TLS 1.3; raise MaxVersion in the TLS configuration")

func checkVersion(config *tls.Config) error {
	if config.MaxVersion != 0 && config.MaxVersion < tls.VersionTLS13 {
		return errOldTLS
	}
	return nil
}

// parseProtocol returns the application's part of a negotiated name, and whether the peer is NEAT.
func parseProtocol(name string) (application string, neat bool) {
	if name == neatProtocol {
		return "", true
	}
	return strings.CutPrefix(name, neatPrefix)
}

// withProtocols returns a copy of config that prefers a NEAT peer, and otherwise takes any peer
// that has one of the application's protocols. unnamed also allows a NEAT peer without one.
func withProtocols(config *tls.Config, unnamed bool) *tls.Config {
	own := config.Clone()
	own.NextProtos = nil
	for _, name := range config.NextProtos {
		own.NextProtos = append(own.NextProtos, neatPrefix+name)
	}
	if unnamed {
		own.NextProtos = append(own.NextProtos, neatProtocol)
	}
	own.NextProtos = append(own.NextProtos, config.NextProtos...)
	if verify := config.VerifyConnection; verify != nil {
		own.VerifyConnection = func(state tls.ConnectionState) error {
			state.NegotiatedProtocol, _ = parseProtocol(state.NegotiatedProtocol)
			return verify(state)
		}
	}
	return own
}

// serverTLS adapts a listener's configuration. As on TCP, the handshake fails only if both
// ends name protocols and have none in common.
func serverTLS(config *tls.Config) *tls.Config {
	own := withProtocols(config, true)
	own.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		seen := *hello
		seen.SupportedProtos = slices.DeleteFunc(slices.Clone(hello.SupportedProtos), func(name string) bool {
			_, neat := parseProtocol(name)
			return neat
		})
		chosen := config
		if config.GetConfigForClient != nil {
			forClient, err := config.GetConfigForClient(&seen)
			if err != nil {
				return nil, err
			}
			chosen = cmp.Or(forClient, config)
		}
		return withProtocols(chosen, len(chosen.NextProtos) == 0 || len(seen.SupportedProtos) == 0), nil
	}
	return own
}

var defaultTLS = &tls.Config{MinVersion: tls.VersionTLS13}

func configOf(r quiclink.Request) *tls.Config { return cmp.Or(r.TLS, defaultTLS) }

func serverName(r quiclink.Request) string {
	return hostname.ASCII(cmp.Or(configOf(r).ServerName, r.Host))
}

// A security is the TLS configuration with which a connection was dialled.
type security struct {
	given *tls.Config
	// copied is how given was at the time, in case the application changes it later.
	copied *tls.Config
}

// equal reports whether a dial with config would have made the same handshake. Callers such as
// the daemon make a new configuration for each flow, so the fields are compared, including
// those that Go adds later. Functions cannot be compared, so they need the same configuration.
func (s security) equal(config *tls.Config) bool {
	have, want := reflect.ValueOf(s.copied).Elem(), reflect.ValueOf(config).Elem()
	for i := range have.NumField() {
		if !have.Type().Field(i).IsExported() {
			continue
		}
		var same bool
		switch a, b := have.Field(i), want.Field(i); {
		case a.Kind() == reflect.Func:
			same = a.Pointer() == b.Pointer() && (a.IsNil() || s.given == config)
		case a.Kind() == reflect.Interface:
			same = a.Comparable() && a.Equal(b)
		case a.Type() == reflect.TypeFor[*x509.CertPool]():
			same = a.Interface().(*x509.CertPool).Equal(b.Interface().(*x509.CertPool))
		default:
			same = reflect.DeepEqual(a.Interface(), b.Interface())
		}
		if !same {
			return false
		}
	}
	return true
}

// trusts reports whether an equal config accepts the peer's chain. Two pools are equal even if
// one of them has constraints on its certificates.
func (s security) trusts(config *tls.Config, chain []*x509.Certificate) bool {
	if config.RootCAs == s.copied.RootCAs || config.InsecureSkipVerify {
		return true
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{Roots: config.RootCAs, Intermediates: intermediates})
	return err == nil
}
