package soak

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"time"

	"github.com/neat-go/neat/api"
	_ "github.com/neat-go/neat/transports/quic" // for the kinds on QUIC
)

const domain = "soak.test"

// newIdentity returns a certificate for the servers' names and its key, as PEM.
func newIdentity() (certificate, key []byte, _ error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().AddDate(1, 0, 0), DNSNames: []string{"*." + domain}}
	if certificate, err = x509.CreateCertificate(rand.Reader, template, template, public, private); err != nil {
		return nil, nil, err
	}
	key, err = x509.MarshalPKCS8PrivateKey(private)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), err
}

func (a *child) serverTLS() (*tls.Config, error) {
	pair, err := tls.X509KeyPair(a.Identity, a.Key)
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}, err
}

func (a *child) serve(s stream) {
	a.work("a served transfer", func() {
		if e, isTransfer := respond(s); isTransfer {
			a.report(message{Result: &e})
		}
	})
}

func startServer(a *child) (func(command), error) {
	secure, err := a.serverTLS()
	if err != nil {
		return nil, err
	}
	return nil, a.listen(map[int][]api.Option{
		plainPort: nil, sctpPort: nil, sctpOverUDPPort: nil, mappedPort: nil,
		framedPort:    {api.WithFramer(nil)},
		framedTLSPort: {api.WithFramer(nil), api.WithTLS(secure)},
		tlsPort:       {api.WithTLS(secure)},
		quicPort:      {api.WithTLS(secure), api.WithTransports(api.QUIC, api.SCTPOverUDP)},
		datagramPort:  {api.WithTransports(api.UDP)},
		scavengerPort: {api.WithProfile(api.Scavenger)},
	})
}

// listen serves the ports. An error from Accept ends the process, as it would end most programs.
func (a *child) listen(ports map[int][]api.Option) error {
	for port, options := range ports {
		listener, err := api.Listen(context.Background(), fmt.Sprint(":", port), options...)
		if err != nil {
			return err
		}
		go func() {
			for {
				switch flow, err := listener.AcceptFlow(); {
				case err != nil:
					quit(fmt.Errorf("accept on port %d: %w", port, err))
				case port == datagramPort:
					a.work("an echo", func() { echo(flow) })
				default:
					a.serve(flow)
				}
			}
		}()
	}
	return nil
}

// startVictimServer starts the server that gets killed. The kernel would close its TCP
// connections cleanly, so it asks for resets, as a careful server does. NEAT at the
// other end must then pass the resets on.
func startVictimServer(a *child) (func(command), error) {
	secure, err := a.serverTLS()
	if err != nil {
		return nil, err
	}
	for port, config := range map[int]*tls.Config{victimPort: nil, victimTLSPort: secure} {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		listener, err := plain.Listen(context.Background(), "tcp", fmt.Sprint(":", port))
		if err != nil {
			return nil, err
		}
		go a.servePlain(listener.(*net.TCPListener), config)
	}
	overUDP := api.WithTransports(api.SCTPOverUDP)
	return nil, a.listen(map[int][]api.Option{victimPort: {overUDP}, victimTLSPort: {overUDP, api.WithTLS(secure)}})
}

func (a *child) servePlain(listener *net.TCPListener, secure *tls.Config) {
	for {
		conn, err := listener.AcceptTCP()
		if err != nil {
			quit(err)
		}
		_ = conn.SetLinger(0) // the first read reports a closed connection
		s := socket{conn, conn}
		if secure != nil {
			s.halfCloser = tls.Server(conn, secure)
		}
		a.serve(s)
	}
}
