package soak

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"google.golang.org/grpc/metadata"

	"github.com/neat-go/neat/api"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

const httpAddress = "127.0.0.1:8080"

// tryPolicy puts a file in force for one decision.
func (c *coordinator) tryPolicy(ctx context.Context, name, text string) error {
	if _, err := c.policies.PutPolicy(ctx, &neatv1.PutPolicyRequest{Name: name, Text: text}); err != nil {
		return err
	}
	explained, err := c.flows.Explain(ctx, &neatv1.ExplainRequest{Address: serverAt(plainPort)})
	if dropped := explained.GetDropped(); len(explained.GetCandidates()) == 0 && len(dropped) > 0 {
		err = errors.New(dropped[0].GetReason())
	}
	_, deleting := c.policies.DeletePolicy(ctx, &neatv1.DeletePolicyRequest{Name: name})
	return errors.Join(err, deleting)
}

func (c *coordinator) policyProbes() []probe {
	file := func(limit string, most int, says, name string, text func(n int) string) probe {
		return exactly(limit, most, says, func(ctx context.Context, n int) error { return c.tryPolicy(ctx, name, text(n)) })
	}
	rule := func(limit string, most int, says string, properties func(n int) string) probe {
		return file(limit, most, says, "a.policy", func(n int) string {
			return `{"match": {"port": {"value": 1}}, "properties": ` + properties(n) + `}`
		})
	}
	const script = "package neat.soak\n\ndeny contains {\"candidate\": 0, \"reason\": \"soak\"} if {\n\t%s\n}\n"
	slow := file("a script's time", 1, "500ms", "a.rego", func(n int) string {
		return fmt.Sprintf(script, fmt.Sprintf("r := numbers.range(1, %d)\n\tsome a in r\n\tsome b in r\n\ta * b == -1", n))
	})
	slow.refused = 20_000
	return []probe{
		exactly("a policy's name", 255, "255", func(ctx context.Context, n int) error {
			return c.tryPolicy(ctx, letters(n-len(".policy"))+".policy", emptyRule)
		}),
		file("a policy's text", 1<<20, "1 MiB", "a.policy", func(n int) string { return padded(emptyRule, n) }),
		file("the nesting of JSON", 32, "32", "a.policy", func(n int) string {
			return `{"description": ` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + `, ` + emptyRule[1:]
		}),
		rule("the properties of an object", 256, "256", func(n int) string { return "{" + listOf(n, `"key%d": {"value": 1}`) + "}" }),
		rule("a key", 256, "256", func(n int) string { return `{"` + letters(n) + `": {"value": 1}}` }),
		rule("the members of a set", 4096, "4096", func(n int) string { return `{"a": {"value": [` + listOf(n, "%d") + `]}}` }),
		rule("banned values", 256, "256", func(n int) string { return `{"a": {"banned": [` + listOf(n, "%d") + `]}}` }),
		rule("a score", 1_000_000, "1e+12", func(n int) string { return fmt.Sprintf(`{"a": {"value": 1, "score": %de6}}`, n) }),
		rule("alternatives", 256, "256", func(n int) string { return "[[" + listOf(n, `{"a": {"value": %d}}`) + "]]" }),
		file("what a script's function makes", 65_536, "65536", "a.rego", func(n int) string {
			return fmt.Sprintf(script, fmt.Sprintf("bits.lsh(0, %d) == 1", n)) // a range this long can run out of time
		}),
		file("the keys of a script's result", 256, "256", "a.rego", func(n int) string {
			return "package neat.soak\n\nset contains {" + listOf(n, `"key%d": 1`) + "}\n"
		}),
		slow,
	}
}

func (c *coordinator) grpcProbes() []probe {
	explain := func(ctx context.Context, intent *neatv1.Intent) error {
		_, err := c.flows.Explain(ctx, &neatv1.ExplainRequest{Address: serverAt(plainPort), Intent: intent})
		return err
	}
	record := func(ctx context.Context, r *neatv1.RecordPathRequest) error {
		r.Transport, r.Remote = string(api.TCP), serverAt(1)
		_, err := c.cib.RecordPath(ctx, r)
		return err
	}
	// atOnce probes a limit on concurrent calls. The calls stay open until the daemon ends.
	atOnce := func(limit string, most int, call func(context.Context) error) probe {
		open := 0
		return probe{limit, most, most + 1, fmt.Sprint(most), func(n int) (func(context.Context) error, error) {
			return func(context.Context) (err error) {
				for ; open < n && err == nil; open++ {
					err = call(context.Background())
				}
				return err
			}, nil
		}}
	}
	return []probe{
		roughly("a gRPC intent", 256<<10, 1<<10, "262144", func(ctx context.Context, n int) error {
			return explain(ctx, &neatv1.Intent{Tls: &neatv1.TlsConfig{CaPem: []byte(padded(string(c.config.Identity), n))}})
		}),
		exactly("a list in a gRPC intent", 128, "128", func(ctx context.Context, n int) error {
			return explain(ctx, &neatv1.Intent{Transports: slices.Repeat([]string{string(api.TCP)}, n)})
		}),
		exactly("a group's name over gRPC", 256, "256", func(ctx context.Context, n int) error { return explain(ctx, &neatv1.Intent{Group: letters(n)}) }),
		exactly("a protocol's name for ALPN", 255, "255", func(ctx context.Context, n int) error {
			return explain(ctx, &neatv1.Intent{Tls: &neatv1.TlsConfig{Alpn: []string{letters(n)}}})
		}),
		{"an address over gRPC", len(serverAt(1)), 513, "512", func(n int) (func(context.Context) error, error) {
			return func(ctx context.Context) error {
				_, err := c.flows.Explain(ctx, &neatv1.ExplainRequest{Address: letters(n-len(serverAt(1))) + serverAt(1)})
				return err
			}, nil
		}},
		roughly("gRPC's headers", 16<<10, 1<<10, "16384", func(ctx context.Context, n int) error {
			return explain(metadata.AppendToOutgoingContext(ctx, "filler", letters(n)), nil)
		}),
		roughly("a gRPC message", 1<<20, 8<<10, "larger than max", func(ctx context.Context, n int) error {
			return c.tryPolicy(ctx, "a.policy", padded(emptyRule, n))
		}),
		exactly("a recorded RTT", 600_000, "600000", func(ctx context.Context, n int) error {
			return record(ctx, &neatv1.RecordPathRequest{RttMs: float64(n)})
		}),
		exactly("a recorded throughput", 100, "1e+14", func(ctx context.Context, n int) error {
			return record(ctx, &neatv1.RecordPathRequest{ThroughputBps: float64(n) * 1e12})
		}),
		atOnce("a user's listeners", 64, func(ctx context.Context) error {
			listener, err := c.flows.Listen(ctx, &neatv1.ListenRequest{Address: "127.0.0.1:0", Intent: &neatv1.Intent{Transports: []string{string(api.TCP)}}})
			if err == nil {
				_, err = listener.Recv()
			}
			return err
		}),
	}
}

// request sends an HTTP request. Unless the status is 2xx, it returns the status and
// the body as an error.
func request(ctx context.Context, address, method, text string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	go func() { _, _ = io.WriteString(conn, text) }()                                     // the answer may come before the end
	reply, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method}) //nolint:bodyclose // The connection is closed.
	if err != nil || reply.StatusCode/100 == 2 {
		return err
	}
	body, _ := io.ReadAll(reply.Body) // a partial body will do
	return fmt.Errorf("%s: %s", reply.Status, body)
}

func (c *coordinator) httpProbes() []probe {
	rest := func(ctx context.Context, method, path, filler, body string) error {
		token, err := os.ReadFile(filepath.Join(c.stateDir(), "token"))
		if err != nil {
			return err
		}
		return request(ctx, httpAddress, method, fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nFiller: %s\r\nContent-Length: %d\r\n\r\n%s",
			method, path, httpAddress, strings.TrimSpace(string(token)), filler, len(body), body))
	}
	tunnel := func(ctx context.Context, user, filler string) error {
		return request(ctx, proxyAddress, http.MethodConnect, fmt.Sprintf("CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\nProxy-Authorization: Basic %s\r\nFiller: %s\r\n\r\n",
			serverAt(plainPort), base64.StdEncoding.EncodeToString([]byte(user+":x")), filler))
	}
	const inGroup = "default,group="
	return []probe{
		// Package net/http allows 4 KiB more than it is told to.
		roughly("REST's headers", 16<<10, 5<<10, "431", func(ctx context.Context, n int) error { return rest(ctx, http.MethodGet, "/v1/flows", letters(n), "") }),
		exactly("a REST body", 1<<20, "1 MiB", func(ctx context.Context, n int) error {
			return rest(ctx, http.MethodPut, "/v1/policies/large.policy", "", padded(emptyRule, n))
		}),
		roughly("the head of a request to the proxy", 64<<10, 1<<10, "64 KiB", func(ctx context.Context, n int) error { return tunnel(ctx, "default", letters(n)) }),
		exactly("the proxy's user name", 255, "255", func(ctx context.Context, n int) error { return tunnel(ctx, inGroup+letters(n-len(inGroup)), "") }),
	}
}
