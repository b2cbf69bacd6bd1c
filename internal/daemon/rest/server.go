// Package rest serves the daemon's calls as JSON over HTTP, with its metrics,
// health and dashboard. Whoever has the token acts as the daemon's owner.
package rest

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/neat-go/neat/internal/daemon/policies"
	"github.com/neat-go/neat/internal/daemon/rpc"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const (
	// maxBody is the largest policy file.
	maxBody        = 1 << 20
	maxHeaders     = 16 << 10
	maxConnections = 1024

	// headerTimeout also covers TLS's handshake, with a few retransmissions.
	headerTimeout = 10 * time.Second
	// requestTimeout lets the largest body arrive at 140 kbit/s.
	requestTimeout = time.Minute
	// idleTimeout outlasts Prometheus's default time between scrapes.
	idleTimeout = 75 * time.Second

	healthPath = "/healthz"
	plainText  = "text/plain; charset=utf-8"
)

// Config is what a [Server] needs.
type Config struct {
	Service  *rpc.Service
	Policies *policies.Store
	Token    string
	// Certificate turns TLS on. Its names are the ones that Host may have.
	Certificate *tls.Certificate
	Metrics     http.Handler
	// Observe wraps the whole server, so that it also sees refused requests.
	Observe func(http.Handler) http.Handler
	Log     *slog.Logger
}

// A Server serves REST on one listener.
type Server struct{ http *http.Server }

// New returns a Server.
func New(config Config) *Server {
	routes := newGateway(config.Service, config.Policies)
	get := func(path string, handler http.Handler) {
		must(routes.HandlePath(http.MethodGet, path, func(w http.ResponseWriter, r *http.Request, _ map[string]string) {
			handler.ServeHTTP(w, r)
		}))
	}
	get(healthPath, document(plainText, "ok\n"))
	get("/openapi.json", document("application/json", neatv1.OpenAPI()))
	get("/metrics", config.Metrics)

	server := &http.Server{
		Handler:           config.Observe(newGuard(config, routes)),
		MaxHeaderBytes:    maxHeaders,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      2 * requestTimeout, // which counts from the end of the headers
		IdleTimeout:       idleTimeout,
		// Any client can cause these lines, by a failed handshake.
		ErrorLog:  slog.NewLogLogger(config.Log.Handler(), slog.LevelDebug),
		Protocols: new(http.Protocols),
	}
	server.Protocols.SetHTTP1(true) // one request a connection, so that maxConnections bounds both
	if config.Certificate != nil {
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{*config.Certificate}}
	}
	return &Server{server}
}

// Serve serves requests on a listener, and closes it. It returns nil after [Server.Shutdown].
func (s *Server) Serve(listener net.Listener) error {
	listener = netutil.LimitListener(listener, maxConnections)
	if s.http.TLSConfig != nil {
		listener = tls.NewListener(listener, s.http.TLSConfig)
	}
	if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Shutdown waits for the requests in progress, and cuts them off when ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.http.Shutdown(ctx)
	if err != nil {
		_ = s.http.Close()
	}
	return err
}

func document(contentType, text string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, text)
	})
}

// must panics on an error in registering a route. The routes are constants, so such an error
// is a bug.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
