package cli

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/neat-go/neat/internal/cli/usage"
)

type tlsFlags struct {
	on                                      bool
	authority, certificate, key, serverName string
	protocols                               []string
}

func (f *tlsFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.on, "tls", false, "use TLS; each --tls-* flag and --alpn implies it")
	flags.StringVar(&f.authority, "tls-ca", "", "verify the peer against this PEM `file`; a listener then demands client certificates")
	flags.StringVar(&f.certificate, "tls-cert", "", "present the certificate in this PEM `file`")
	flags.StringVar(&f.key, "tls-key", "", "PEM `file` with its key (default: the certificate's file)")
	flags.StringVar(&f.serverName, "tls-server-name", "", "verify this `name` instead of the host")
	flags.StringSliceVar(&f.protocols, "alpn", nil, "offer this `list` of application protocols")
}

func (f *tlsFlags) wanted() bool {
	return f.on || f.authority+f.certificate+f.key+f.serverName != "" || len(f.protocols) > 0
}

func (f *tlsFlags) config(end flowEnd) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: f.serverName, NextProtos: f.protocols}
	switch {
	case end == serverEnd && f.serverName != "":
		return nil, usage.Errorf("a listener verifies no name: leave --tls-server-name out")
	case f.certificate != "":
		pair, err := f.keyPair()
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	case end == serverEnd || f.key != "":
		return nil, usage.Errorf("TLS needs a certificate here: give --tls-cert and --tls-key")
	}
	if f.authority == "" {
		return config, nil
	}
	text, err := readText(f.authority)
	if err != nil {
		return nil, fmt.Errorf("--tls-ca: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("--tls-ca: %s has no PEM certificate; convert DER with: openssl x509 -inform der", f.authority)
	}
	if end == serverEnd {
		config.ClientCAs, config.ClientAuth = pool, tls.RequireAndVerifyClientCert
	} else {
		config.RootCAs = pool
	}
	return config, nil
}

func (f *tlsFlags) keyPair() (tls.Certificate, error) {
	certificate, err := readText(f.certificate)
	key := certificate
	if err == nil && f.key != "" {
		key, err = readText(f.key)
	}
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certificate, key)
}
