package scenario

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
)

const mappingPolicy = `{"properties": {"map_streams": {"value": "known"}}}`

func (t sctpTrial) isHTTP() bool { return t.Case == httpCase || t.Case == curlCase }

func httpAddress() string { return net.JoinHostPort(netem.ServerIPv4.String(), sctpPort) }

// browse times a client that gives NEAT no option. Its host has a daemon, whose CIB has learnt
// of the server from another program. The baseline lacks only the policy.
func (t sctpTrial) browse(ctx context.Context, n *netem.Network) (o sctpOutcome, _ error) {
	folder, err := os.MkdirTemp("", "neat-lab")
	if err != nil {
		return o, err
	}
	defer os.RemoveAll(folder)
	request := daemonRequest{Socket: filepath.Join(folder, "sock"), Proxy: proxyAddress}
	if !t.TCP {
		request.PolicyDir = filepath.Join(folder, "policy")
		if err := errors.Join(os.Mkdir(request.PolicyDir, 0o700), os.WriteFile(filepath.Join(request.PolicyDir, "map.policy"), []byte(mappingPolicy), 0o600)); err != nil {
			return o, err
		}
	}
	ready, announce := io.Pipe()
	go func() { announce.CloseWithError(runCopy(ctx, asUser(n), labDaemon, request, announce)) }()
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		return o, fmt.Errorf("daemon: %w", err)
	}
	earlier := t
	earlier.Earlier = true
	if _, err := callCopy[sctpOutcome](ctx, withDaemon(n, request.Socket), sctpClient, earlier); err != nil {
		return o, fmt.Errorf("the earlier program: %w", err)
	}
	if t.Case == httpCase {
		return callCopy[sctpOutcome](ctx, withDaemon(n, request.Socket), sctpClient, t)
	}
	return t.curl(ctx, n)
}

func (t sctpTrial) curl(ctx context.Context, n *netem.Network) (o sctpOutcome, _ error) {
	var bodies, complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, "curl", "--disable", "--silent", "--show-error", "--fail", "--fail-early", "--noproxy", "", "--proxy", "socks5h://"+proxyAddress,
		"--header", "Connection: close", fmt.Sprintf("http://%s/[1-%d]", httpAddress(), t.Requests))
	cmd.Stdout, cmd.Stderr = &bodies, &complaint
	began := time.Now()
	if err := asUser(n)(cmd); err != nil {
		return o, fmt.Errorf("curl: %w %s", err, bytes.TrimSpace(complaint.Bytes()))
	}
	if bodies.Len() != t.Requests*replySize {
		return o, fmt.Errorf("curl got %d bytes in %d replies", bodies.Len(), t.Requests)
	}
	return sctpOutcome{Times: []time.Duration{time.Since(began)}}, nil
}

// dialEarlier asks for multistreaming once, and leaves no association open.
func dialEarlier(ctx context.Context) error {
	flow, err := api.Dial(ctx, httpAddress(), api.Require(api.Multistreaming))
	if err != nil {
		return err
	}
	return errors.Join(flow.Close(), api.Drain(ctx))
}

// get makes each request on a new connection.
func (t sctpTrial) get(ctx context.Context) (o sctpOutcome, _ error) {
	client := http.Client{Transport: &http.Transport{DialContext: api.Dialer{}.DialContext, DisableKeepAlives: true}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+httpAddress(), nil)
	if err != nil {
		return o, err
	}
	began := time.Now()
	for range t.Requests {
		response, err := client.Do(request)
		if err != nil {
			return o, err
		}
		size, err := io.Copy(io.Discard, response.Body)
		if err := errors.Join(err, response.Body.Close()); err != nil || size != replySize {
			return o, errors.Join(fmt.Errorf("a reply has %d bytes", size), err)
		}
	}
	return sctpOutcome{Times: []time.Duration{time.Since(began)}}, nil
}

func serveHTTP(listener net.Listener) error {
	server := http.Server{
		ReadHeaderTimeout: sctpTimeout,
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, replySize)) }),
	}
	return server.Serve(listener)
}
