// Package selfsigned makes TLS configurations for tests and for the lab.
package selfsigned

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"time"
)

// New returns a server's configuration with a new certificate for the given names and
// addresses, and that of a client which trusts only this certificate.
func New(hosts ...string) (server, client *tls.Config) {
	template := &x509.Certificate{NotAfter: time.Now().AddDate(1, 0, 0)}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}, &tls.Config{RootCAs: roots}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
