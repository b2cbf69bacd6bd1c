package rest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/neat-go/neat/internal/daemon/dashboard"
	"github.com/neat-go/neat/internal/daemon/rpc"
	"github.com/neat-go/neat/internal/util/peer"
)

// A guard passes on only requests that are meant for this server, come from no
// other site's page, have the token, and are of a sane size.
type guard struct {
	next        http.Handler
	token       [sha256.Size]byte
	certificate *x509.Certificate // nil without TLS
}

func newGuard(config Config, next http.Handler) *guard {
	g := &guard{next: next, token: sha256.Sum256([]byte(config.Token))}
	if config.Certificate != nil {
		g.certificate = config.Certificate.Leaf
	}
	return g
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// A policy file may hold anything, and no browser is to take it for a page.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
	w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
	w.Header().Set("Cache-Control", "no-store")

	refuse := func(httpCode int, code codes.Code, message string) {
		w.Header().Set("Connection", "close") // a refused client keeps no idle connection, and its body is not read
		writeStatus(w, httpCode, status.New(code, message))
	}
	public := g.public(r)
	switch {
	case !g.knowsHost(r):
		refuse(http.StatusForbidden, codes.PermissionDenied, "the Host header is not this server's: use localhost, its IP address, or a name in its certificate")
	case isCrossSite(r) && !followsLink(r):
		refuse(http.StatusForbidden, codes.PermissionDenied, "requests from the pages of other sites are refused")
	case public != nil:
		if !g.hasToken(r) {
			w.Header().Set("Connection", "close")
		}
		public.ServeHTTP(w, forRouting(r.Context(), r, nil))
	case g.hasToken(r):
		g.admit(w, r)
	default:
		w.Header().Set("WWW-Authenticate", `Bearer realm="neatd"`)
		refuse(http.StatusUnauthorized, codes.Unauthenticated, `send the header "Authorization: Bearer TOKEN", with the text of the file "token" in the state folder`)
	}
}

// public returns the handler of a request that needs no token, or else nil.
func (g *guard) public(r *http.Request) http.Handler {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return nil
	case r.URL.Path == healthPath:
		return g.next
	default:
		return dashboard.File(r.URL.Path)
	}
}

// followsLink reports whether a browser is opening the dashboard as a top-level page. The site
// that links to that page can neither read nor control it.
func followsLink(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
}

// knowsHost reports whether the Host header names this server. The check stops DNS rebinding,
// in which another site's name resolves to this server.
func (g *guard) knowsHost(r *http.Request) bool {
	host := (&url.URL{Host: r.Host}).Hostname()
	if strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") {
		return true
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
		if ip.IsLoopback() || local != nil && local.IP.Equal(ip.AsSlice()) {
			return true
		}
	}
	return g.certificate != nil && g.certificate.VerifyHostname(host) == nil
}

// isCrossSite reports whether a browser says that another site's page is asking.
func isCrossSite(r *http.Request) bool {
	own := "http://" + r.Host
	if r.TLS != nil {
		own = "https://" + r.Host
	}
	for _, origin := range r.Header.Values("Origin") {
		if !strings.EqualFold(origin, own) {
			return true
		}
	}
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}

// hasToken reports whether a request has the token. It compares digests, so that its timing
// reveals nothing, not even the token's length.
func (g *guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return subtle.ConstantTimeCompare(given[:], g.token[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

// admit passes on an authorised request. It reads the whole body first, so that a truncated
// upload changes nothing.
func (g *guard) admit(w http.ResponseWriter, r *http.Request) {
	var body []byte
	var err error = &http.MaxBytesError{Limit: maxBody}
	if r.ContentLength <= maxBody {
		body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	}
	switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
	case tooLarge:
		writeStatus(w, http.StatusRequestEntityTooLarge, status.New(codes.InvalidArgument, "the body is larger than 1 MiB; split the file"))
	case err != nil:
		writeStatus(w, http.StatusBadRequest, status.New(codes.InvalidArgument, "the body did not arrive whole; send it again"))
	case r.Header.Get("Content-Range") != "": // RFC 9110 section 14.5: a part must not be taken for the whole
		writeStatus(w, http.StatusBadRequest, status.New(codes.InvalidArgument, "a file cannot be sent in parts; leave Content-Range out"))
	default:
		ctx := context.WithValue(rpc.WithCaller(r.Context(), peer.Self()), headerKey{}, r.Header)
		g.next.ServeHTTP(w, forRouting(ctx, r, body))
	}
}

// forRouting returns the request without its headers, from which the gateway would make gRPC
// metadata or parse the body as a form. It turns HEAD into GET, and package http then drops
// the reply's body.
func forRouting(ctx context.Context, r *http.Request, body []byte) *http.Request {
	r = r.WithContext(ctx)
	r.Header, r.Body = make(http.Header), io.NopCloser(bytes.NewReader(body))
	if r.Method == http.MethodHead {
		r.Method = http.MethodGet
	}
	return r
}
