package httpclient

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpproxy"
	socks "golang.org/x/net/proxy"

	"github.com/neat-go/neat/internal/util/hostname"
)

// curlProxyPort is where curl looks for a proxy that names no port.
const curlProxyPort = "1080"

var proxySchemes = []string{"http", "https", "socks4", "socks4a", "socks5", "socks5h"}

// proxyFor returns the proxy that the environment names for a server, or nil. A malformed
// setting is an error, so that the proxy is never bypassed by mistake.
func proxyFor(server *url.URL) (*url.URL, error) {
	text := cmp.Or(variable(server.Scheme+"_proxy"), variable("all_proxy"))
	if text == "" || exempt(server) {
		return nil, nil
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	proxy, err := ParseURL(text, nil)
	if err != nil || proxy.Host == "" || !slices.Contains(proxySchemes, proxy.Scheme) {
		// The text is not repeated, as it may hold a password.
		return nil, errors.New("the proxy in the environment is not valid: write http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT")
	}
	return proxy, nil
}

func variable(name string) string {
	// Under CGI, a client's Proxy header would set HTTP_PROXY.
	if name == "http_proxy" && os.Getenv("REQUEST_METHOD") != "" {
		return os.Getenv(name)
	}
	return cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name)))
}

// exempt reports whether no_proxy lists the server. For curl, spaces separate
// entries too, and ".example.org" includes example.org.
func exempt(server *url.URL) bool {
	entries := strings.Fields(strings.ReplaceAll(variable("no_proxy"), ",", " "))
	for i, entry := range entries {
		entries[i] = hostname.Canonical(strings.TrimPrefix(entry, "."))
	}
	config := httpproxy.Config{HTTPProxy: "proxy.invalid", NoProxy: strings.Join(entries, ",")}
	proxy, _ := config.ProxyFunc()(&url.URL{Scheme: "http", Host: net.JoinHostPort(hostname.Canonical(server.Hostname()), Port(server))})
	return proxy == nil
}

func (t *Transport) dialProxy(ctx context.Context, proxy *url.URL, config *tls.Config) (conn net.Conn, err error) {
	config = config.Clone()
	config.NextProtos = []string{HTTP1}
	ports := []string{Port(proxy)}
	switch {
	case proxy.Port() != "" || proxy.Scheme == "https":
	case proxy.Scheme == "http":
		ports = append(ports, curlProxyPort)
	default:
		ports = []string{curlProxyPort}
	}
	for _, port := range ports {
		if conn, _, err = t.dial(ctx, proxy, net.JoinHostPort(proxy.Hostname(), port), config); err == nil {
			return conn, nil
		}
	}
	return nil, fmt.Errorf("the proxy: %w", err)
}

// forwards reports whether a proxy takes the server's requests itself, with no tunnel.
func forwards(proxy, server *url.URL) bool {
	return proxy != nil && strings.HasPrefix(proxy.Scheme, "http") && server.Scheme == "http"
}

func addLogin(header http.Header, proxy *url.URL) {
	if password, given := proxy.User.Password(); given {
		header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(proxy.User.Username()+":"+password)))
	}
}

// A TunnelError is the status with which an HTTP proxy refused to connect.
type TunnelError int

func (e TunnelError) Error() string {
	return fmt.Sprintf("the proxy answered %d %s", int(e), http.StatusText(int(e)))
}

func openTunnel(ctx context.Context, conn net.Conn, server, proxy *url.URL) error {
	switch {
	case forwards(proxy, server):
		return nil
	case strings.HasPrefix(proxy.Scheme, "socks5"):
		return openSOCKS5(ctx, conn, server, proxy)
	case strings.HasPrefix(proxy.Scheme, "socks4"):
		return openSOCKS4(ctx, conn, server, proxy)
	}
	header := http.Header{"User-Agent": {"neat"}}
	addLogin(header, proxy)
	if err := writeRequest(conn, http.MethodConnect, addressOf(server), addressOf(server), header); err != nil {
		return err
	}
	// The reader takes nothing of the tunnel, as a TLS server never speaks first.
	resp, err := readResponse(bufio.NewReader(conn), &http.Request{Method: http.MethodConnect}) //nolint:bodyclose // The body is the tunnel.
	if err == nil && resp.StatusCode >= http.StatusMultipleChoices {
		return TunnelError(resp.StatusCode)
	}
	return err
}

// connected is a dialer that has its connection already.
type connected struct{ net.Conn }

func (c connected) Dial(_, _ string) (net.Conn, error) { return c.Conn, nil }

func openSOCKS5(ctx context.Context, conn net.Conn, server, proxy *url.URL) error {
	var login *socks.Auth
	if password, given := proxy.User.Password(); given {
		login = &socks.Auth{User: proxy.User.Username(), Password: password}
	}
	dialer, err := socks.SOCKS5("tcp", conn.RemoteAddr().String(), login, connected{conn})
	if err == nil {
		_, err = dialer.Dial("tcp", addressOf(server))
	}
	return cmp.Or(ctx.Err(), err)
}

// openSOCKS4 opens a tunnel through a SOCKS 4 proxy. It resolves the server's name itself
// unless the scheme is socks4a, since plain SOCKS 4 has no field for a name.
func openSOCKS4(ctx context.Context, conn net.Conn, server, proxy *url.URL) error {
	const version, connect, granted = 4, 1, 90
	port, err := strconv.ParseUint(Port(server), 10, 16)
	if err != nil {
		return err
	}
	address, name := netip.AddrFrom4([4]byte{0, 0, 0, 1}), server.Hostname()+"\x00"
	if proxy.Scheme == "socks4" {
		addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip4", server.Hostname())
		if err != nil {
			return err
		}
		address, name = addresses[0].Unmap(), ""
	}
	request := append(binary.BigEndian.AppendUint16([]byte{version, connect}, uint16(port)), address.AsSlice()...)
	if _, err := conn.Write(append(request, proxy.User.Username()+"\x00"+name...)); err != nil {
		return err
	}
	var reply [8]byte
	if _, err = io.ReadFull(conn, reply[:]); err == nil && reply[1] != granted {
		err = fmt.Errorf("the SOCKS 4 proxy refused, with code %d", reply[1])
	}
	return err
}
