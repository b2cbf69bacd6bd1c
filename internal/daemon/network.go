package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"

	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/internal/daemon/proxy"
	"github.com/neat-go/neat/internal/daemon/secret"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/util/peer"
)

// maxPassword is the most that SOCKS5 can carry.
const maxPassword = 255

// ports are the daemon's TCP listeners, each nil if it was not asked for, with their
// certificate and password.
type ports struct {
	http, proxy net.Listener
	certificate *tls.Certificate
	password    string
}

func (p *ports) open(c Config) (err error) {
	if c.HTTP != "" {
		if c.StateDir == "" {
			return errors.New("--http needs a folder for its token; give --state-dir")
		}
		if c.HTTPCert != "" {
			certificate, err := tls.LoadX509KeyPair(c.HTTPCert, cmp.Or(c.HTTPKey, c.HTTPCert))
			if err != nil {
				return fmt.Errorf("--http-cert and --http-key: %w", err)
			}
			p.certificate = &certificate
		}
		if p.http, err = listenTCP(c.HTTP, p.certificate != nil, "--http-cert and --http-key"); err != nil {
			return fmt.Errorf("--http: %w", err)
		}
	}
	if c.Proxy != "" {
		if c.ProxyPasswordFile != "" {
			if p.password, err = secret.Read(c.ProxyPasswordFile, 1, maxPassword); err != nil {
				return fmt.Errorf("--proxy-password-file: %w", err)
			}
		}
		if p.proxy, err = listenTCP(c.Proxy, p.password != "", "--proxy-password-file"); err != nil {
			return fmt.Errorf("--proxy: %w", err)
		}
	}
	return nil
}

func (p *ports) close() {
	for _, listener := range []net.Listener{p.http, p.proxy} {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

// listenTCP listens on address, which must be loopback unless it is guarded. It checks and
// binds the same resolved address, so that a name cannot resolve differently for the two.
func listenTCP(address string, guarded bool, guard string) (net.Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; write HOST:PORT, such as 127.0.0.1:8080", err)
	}
	if !guarded && !resolved.IP.IsLoopback() {
		return nil, fmt.Errorf("%s is not a loopback address, so it needs %s; or use 127.0.0.1:%d", address, guard, resolved.Port)
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), "tcp", resolved.String())
}

func addressOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return listener.Addr().String()
}

// dashboardURL returns a URL of the dashboard that a browser on this host can open.
func dashboardURL(address string, secure bool) string {
	if host, port, _ := net.SplitHostPort(address); net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("localhost", port)
	}
	page := url.URL{Scheme: "http", Host: address, Path: "/"}
	if secure {
		page.Scheme = "https"
	}
	return page.String()
}

func (d *Daemon) newProxy(dialer *hosting.Service) server {
	relay := proxy.New(proxy.Config{
		Rules: d.policies.Rules,
		Dial: func(ctx context.Context, caller peer.Identity, address string, options ...engine.Option) (*engine.Flow, error) {
			return dialer.Dial(ctx, hosting.Request{Caller: caller, Origin: flows.Proxy, Address: address, Options: options})
		},
		SocketOwner: dialer.SocketOwner, Password: d.ports.password, Log: d.log,
	})
	return server{"proxy", func() error { return relay.Serve(d.ports.proxy) }, relay.Shutdown}
}
