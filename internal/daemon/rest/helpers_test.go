package rest_test

import (
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/testtool/daemontest"
)

const denyPort9 = `{"match": {"port": {"value": 9}}, "properties": [[]]}`

func TestMain(m *testing.M) {
	// The SDK's one CIB follows the interfaces for the life of the process.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os.(*rawConn).Read"))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type client struct {
	*daemontest.Daemon
	t           testing.TB
	base, token string
	transport   *http.Transport
}

func serve(t testing.TB, adjust ...func(*daemon.Config)) client {
	config := daemontest.Config(t)
	config.HTTP, config.Log = daemontest.AnyPort, slog.New(slog.DiscardHandler) // a fuzz target may not use its F
	for _, f := range adjust {
		f(&config)
	}
	d := daemontest.Start(t, config)
	c := client{d, t, "http://" + d.HTTP, d.Token(), new(http.Transport)}
	t.Cleanup(c.transport.CloseIdleConnections)
	return c
}

type reply struct {
	t      testing.TB
	what   string
	code   int
	header http.Header
	body   string
}

// do sends the token, unless the headers, each "Name: value", replace it.
func (c client) do(method, path, body string, headers ...string) reply {
	c.t.Helper()
	request, err := http.NewRequest(method, c.base+path, strings.NewReader(body))
	check(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Set(name, value)
		}
	}
	response, err := c.transport.RoundTrip(request)
	check(c.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(c.t, err)
	return reply{c.t, method + " " + path + " " + strings.Join(headers, "; "), response.StatusCode, response.Header, string(text)}
}

func (r reply) is(code int, says ...string) reply {
	r.t.Helper()
	if r.code != code {
		r.t.Errorf("%s: status %d, want %d: %s", r.what, r.code, code, r.body)
	}
	for _, part := range says {
		if !strings.Contains(compact(r.body), compact(part)) {
			r.t.Errorf("%s: no %q in %s", r.what, part, r.body)
		}
	}
	return r
}

// compact drops spaces, which protobuf's JSON varies on purpose.
func compact(text string) string { return strings.ReplaceAll(text, " ", "") }
