//go:build linux

package daemon_test

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func refuses(t *testing.T, config daemon.Config, says string) {
	t.Helper()
	d, err := daemon.Start(config)
	if err == nil {
		check(t, d.Shutdown(context.Background()))
		t.Fatalf("it started; want %q", says)
	}
	contains(t, err.Error(), says)
}

func answers(t *testing.T, d daemontest.Instance) {
	t.Helper()
	_, err := neatv1.NewPolicyServiceClient(d.GRPC()).ListPolicies(t.Context(), &neatv1.ListPoliciesRequest{})
	check(t, err)
}

func TestBadConfigurations(t *testing.T) {
	good := daemontest.Config(t)
	files := t.TempDir()
	open := write(t, files, "open", "secret")
	check(t, os.Chmod(open, 0o644))
	write(t, files, "broken.policy", "{")
	for says, spoil := range map[string]func(*daemon.Config){
		"give a shorter --socket":     func(c *daemon.Config) { c.Socket += strings.Repeat("x", 108) },
		"abstract":                    func(c *daemon.Config) { c.Socket = "@neatd" },
		"XDG_RUNTIME_DIR":             func(c *daemon.Config) { c.Socket = "" },
		"needs --http-cert":           func(c *daemon.Config) { c.HTTP = ":0" },
		"needs --proxy-password-file": func(c *daemon.Config) { c.HTTP, c.Proxy = daemontest.AnyPort, "0.0.0.0:0" },
		"write HOST:PORT":             func(c *daemon.Config) { c.HTTP = "8080" },
		"PEM":                         func(c *daemon.Config) { c.HTTP, c.HTTPCert = daemontest.AnyPort, open },
		"chmod 600":                   func(c *daemon.Config) { c.Proxy, c.ProxyPasswordFile = daemontest.AnyPort, open },
		"one line of 1 to 255": func(c *daemon.Config) {
			c.Proxy, c.ProxyPasswordFile = daemontest.AnyPort, write(t, files, "empty", "\n")
		},
		"broken.policy:1:": func(c *daemon.Config) { c.PolicyDir = files },
		"the bundle's key": func(c *daemon.Config) { c.BundleURL, c.BundleKey = "http://127.0.0.1:1/b", open },
	} {
		config := good
		spoil(&config)
		refuses(t, config, says)
	}
	// None of them left a lock behind.
	if d := daemontest.Start(t, good); d.HTTP != "" || d.Proxy != "" {
		t.Errorf("REST is on %q and the proxy on %q, unasked", d.HTTP, d.Proxy)
	}
}

func TestOnlyAStaleSocketIsCleared(t *testing.T) {
	config := daemontest.Config(t)
	check(t, os.WriteFile(config.Socket, []byte("mine"), 0o600))
	refuses(t, config, "not a socket")
	if text, _ := os.ReadFile(config.Socket); string(text) != "mine" {
		t.Errorf("the file holds %q", text)
	}
	check(t, os.Remove(config.Socket))

	stranger, err := net.ListenUnix("unix", &net.UnixAddr{Name: config.Socket})
	check(t, err)
	refuses(t, config, "another program listens")
	stranger.SetUnlinkOnClose(false)
	check(t, stranger.Close())

	var winners atomic.Int32
	var racing, all sync.WaitGroup
	racing.Add(8)
	for range 8 {
		all.Go(func() {
			d, err := daemon.Start(config)
			racing.Done()
			if racing.Wait(); err == nil {
				winners.Add(1)
				_ = d.Shutdown(context.Background())
			}
		})
	}
	if all.Wait(); winners.Load() != 1 {
		t.Errorf("%d daemons took the stale socket", winners.Load())
	}

	first := daemontest.Start(t, config)
	refuses(t, config, "another neatd is running")
	config.Socket += "2"
	refuses(t, config, "give another --state-dir")
	answers(t, first.Instance)
	first.Stop()
	if _, err := os.Stat(first.Socket); !os.IsNotExist(err) {
		t.Errorf("the socket is left: %v", err)
	}
}

func TestCommandLine(t *testing.T) {
	// Should a check fail to refuse, the daemon must not start on the default folders.
	const nowhere = "--socket=/dev/null/sock"
	for says, args := range map[string][]string{
		"unknown flag":                    {"--sockets"},
		"is no flag":                      {"start"},
		"--proxy-password-file is empty":  {"--proxy=127.0.0.1:0", "--proxy-password-file="},
		"--bundle-url needs --bundle-key": {"--bundle-url=http://127.0.0.1:1/"},
		"--http-cert needs --http":        {"--http-cert=a"},
		"use text or json":                {"--log-format=xml"},
		"use debug":                       {"--log-level=loud"},
		"negative":                        {"--drain-timeout=-1s"},
	} {
		var stderr strings.Builder
		if code := daemon.Main(append(args, nowhere), nil, &stderr); code != 2 {
			t.Errorf("%v: exit code %d", args, code)
		}
		contains(t, stderr.String(), says)
	}
	t.Setenv("NEAT_SOCKET", "/named/sock")
	var help strings.Builder
	if code := daemon.Main([]string{"--help"}, &help, nil); code != 0 {
		t.Errorf("exit code %d", code)
	}
	contains(t, help.String(), `(default "/named/sock")`)
	manual, err := os.ReadFile(filepath.Join("..", "..", "docs", "daemon.md"))
	check(t, err)
	for word := range strings.FieldsSeq(help.String()) {
		if word, _, _ = strings.Cut(word, "["); strings.HasPrefix(word, "--") && !strings.Contains(string(manual), "`"+word) {
			t.Errorf("the manual lacks %s", word)
		}
	}
}

func TestProxyPasswordAndMetrics(t *testing.T) {
	config := daemontest.Config(t)
	config.HTTP, config.Proxy, config.ProxyPasswordFile = daemontest.AnyPort, daemontest.AnyPort, write(t, t.TempDir(), "password", "open sesame\r\n")
	write(t, config.PolicyDir, "deny.policy", `{"match": {"port": {"value": 9}}, "properties": [[]]}`)
	address, _ := echoServer(t)
	d := daemontest.Start(t, config)
	flow, err := dial(t, d.GRPC(), address)
	check(t, err)
	flow.echoes(t)
	_, err = dial(t, d.GRPC(), "127.0.0.1:9")
	fails(t, err, codes.FailedPrecondition)
	fails(t, d.GRPC().Invoke(t.Context(), "/made.Up/Method", &neatv1.GetCibRequest{}, &neatv1.GetCibResponse{}), codes.Unimplemented)
	answers(t, d.Instance)

	scrape := func(password string) (string, error) {
		through := &url.URL{Scheme: "socks5", Host: d.Proxy, User: url.UserPassword("default", password)}
		_, text, err := call(&http.Transport{Proxy: http.ProxyURL(through), DisableKeepAlives: true}, "GET", "http://"+d.HTTP+"/metrics", d.Token(), "")
		return text, err
	}
	if _, err := scrape("wrong"); err == nil {
		t.Error("the proxy took a wrong password")
	}
	text, err := scrape("open sesame")
	check(t, err)
	contains(t, text, `neatd_flows{origin="grpc"} 1`, `neatd_flows{origin="proxy"} 1`, "neatd_policy_reload_ok 1",
		`neatd_dials_total{origin="grpc",result="denied"} 1`, `neatd_dials_total{origin="proxy",result="ok"} 1`,
		`neatd_grpc_calls_total{code="OK",method="/neat.v1.PolicyService/ListPolicies"} 1`,
		`neatd_grpc_calls_total{code="FailedPrecondition",method="/neat.v1.FlowService/Dial"} 1`)
	if strings.Contains(text, "made.Up") || strings.Contains(text, "127.0.0.1") {
		t.Errorf("a client's text is a label:\n%s", text)
	}
}
