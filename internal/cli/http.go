package cli

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"golang.org/x/net/http/httpproxy"

	"github.com/neat-go/neat/api"
)

// httpTransport makes HTTP/1.1 connections by the intent, for a URL that is
// secure or not. TLS is part of the race, so an address that accepts and then
// stalls does not win.
func httpTransport(intent *intentFlags, secure bool, opened func(*api.Flow)) (*http.Transport, error) {
	plain, err := intent.options()
	switch {
	case err != nil:
		return nil, err
	case len(intent.tls.protocols) > 0:
		return nil, usagef("get speaks HTTP/1.1 only: leave --alpn out")
	case intent.tls.wanted() && !secure:
		return nil, usagef("TLS was asked for, but the URL is http: write https, or leave out --tls, --tls-* and security=true")
	}
	if !intent.deadline.IsZero() && intent.size == 0 {
		plain = slices.Insert(plain, 0, api.WithSize(headerAllowance))
	}
	config, err := intent.tls.config(tlsClient)
	if err != nil {
		return nil, err
	}
	config.NextProtos = []string{"http/1.1"}
	dial := func(options []api.Option) func(context.Context, string, string) (net.Conn, error) {
		return func(ctx context.Context, network, address string) (net.Conn, error) {
			ctx, cancel := withTimeout(ctx, intent.timeout)
			defer cancel()
			conn, err := api.Dialer{Options: options}.DialContext(ctx, network, address)
			if flow, ok := conn.(*api.Flow); ok {
				opened(flow)
			}
			return conn, err
		}
	}
	return &http.Transport{
		Proxy:              proxyFor,
		DialContext:        dial(plain),
		DialTLSContext:     dial(append(slices.Clip(plain), api.WithTLS(config))),
		TLSClientConfig:    config, // for a tunnel through a proxy
		DisableCompression: true,
	}, nil
}

// proxyFor is [http.ProxyFromEnvironment], but it knows ALL_PROXY as curl does,
// and fails on a malformed proxy instead of going around it.
func proxyFor(request *http.Request) (*url.URL, error) {
	config := httpproxy.FromEnvironment()
	setting := &config.HTTPProxy
	if request.URL.Scheme == "https" {
		setting = &config.HTTPSProxy
	}
	text := cmp.Or(*setting, os.Getenv("ALL_PROXY"), os.Getenv("all_proxy"))
	if text == "" {
		return nil, nil
	}
	*setting = "proxy.invalid" // config only says whether the host is exempt
	if proxy, err := config.ProxyFunc()(request.URL); proxy == nil {
		return nil, err
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	proxy, err := url.Parse(text)
	if err != nil || proxy.Hostname() == "" || !slices.Contains([]string{"http", "https", "socks5", "socks5h"}, proxy.Scheme) {
		// The text is not repeated, as it may hold a password.
		return nil, errors.New("the proxy in the environment is not valid: write http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT")
	}
	return proxy, nil
}
