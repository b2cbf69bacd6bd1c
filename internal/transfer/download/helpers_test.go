package download

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/transfer/retry"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const fileSize = 10_000

var (
	first, second = randomBytes(1), randomBytes(2)
	longAgo       = time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	// v1 and v2 serve two versions of the same size.
	v1, v2 = serve(first, `"1"`, time.Time{}), serve(second, `"2"`, time.Time{})
)

func randomBytes(seed byte) []byte {
	data := make([]byte, fileSize)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// serve is a server that follows the RFC.
func serve(data []byte, etag string, modified time.Time) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if etag != "" {
			w.Header().Set("ETag", etag)
		}
		http.ServeContent(w, r, "", modified, bytes.NewReader(data))
	}
}

// reply sends a fixed answer. The header is a list of names and values.
func reply(status int, body []byte, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}
}

func redirect(to string) http.HandlerFunc { return reply(http.StatusFound, nil, "Location", to) }

// ignoring hides a request header from h.
func ignoring(name string, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del(name)
		h(w, r)
	}
}

// cut breaks the connection after n bytes of h's body.
func cut(n int, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		sendStart(w, r, n, h)
		panic(http.ErrAbortHandler)
	}
}

// hang sends n bytes of h's body, and then waits for the client to leave.
func hang(n int, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		sendStart(w, r, n, h)
		<-r.Context().Done()
		panic(http.ErrAbortHandler)
	}
}

func sendStart(w http.ResponseWriter, r *http.Request, n int, h http.HandlerFunc) {
	whole := httptest.NewRecorder()
	h(whole, r)
	for name, values := range whole.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(whole.Code)
	_, _ = w.Write(whole.Body.Next(n))
	_ = http.NewResponseController(w).Flush()
}

// A site answers each request with the next step, and repeats the last step.
type site struct {
	*httptest.Server
	mu       sync.Mutex
	steps    []http.HandlerFunc
	requests []http.Header
}

func newSite(t *testing.T, steps ...http.HandlerFunc) *site {
	t.Helper()
	s := &site{steps: steps}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	step := s.steps[min(len(s.requests), len(s.steps)-1)]
	s.requests = append(s.requests, r.Header.Clone())
	s.mu.Unlock()
	step(w, r)
}

// saw gives the value of a header in each request so far.
func (s *site) saw(name string) (values []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.requests {
		values = append(values, h.Get(name))
	}
	return values
}

// A job is a download into its own folder, which records waits and skips them.
type job struct {
	Request
	t       *testing.T
	dir     string
	site    *site
	notices []string
	waits   []time.Duration
}

func newJob(t *testing.T, steps ...http.HandlerFunc) *job {
	t.Helper()
	j := &job{t: t, dir: t.TempDir(), site: newSite(t, steps...)}
	j.Request = Request{
		URL: j.site.URL + "/f", Output: j.dir, Retry: retry.Policy{For: 61 * time.Second},
		Notice: func(s string) { j.notices = append(j.notices, s) },
	}
	return j
}

func (j *job) fetch(ctx context.Context) (Result, error) {
	now := longAgo
	return fetch(ctx, j.Request, clock{func() time.Time { return now }, func(_ context.Context, d time.Duration) error {
		j.waits, now = append(j.waits, d), now.Add(d)
		return nil
	}})
}

func (j *job) succeeds() Result {
	j.t.Helper()
	result, err := j.fetch(j.t.Context())
	must(j.t, err)
	return result
}

func (j *job) fails(words string) error {
	j.t.Helper()
	_, err := j.fetch(j.t.Context())
	if err == nil || !strings.Contains(err.Error(), words) {
		j.t.Fatalf("error = %v, want one with %q", err, words)
	}
	return err
}

// interrupt cancels the download once n bytes have arrived, and returns the error's message.
func (j *job) interrupt(n int) string {
	j.t.Helper()
	ctx, cancel := context.WithCancel(j.t.Context())
	defer cancel()
	j.at(n, cancel)
	_, err := j.fetch(ctx)
	j.Progress = nil
	if !errors.Is(err, context.Canceled) {
		j.t.Fatalf("error = %v, want a cancellation", err)
	}
	return err.Error()
}

// at runs do once, when n bytes are there.
func (j *job) at(n int, do func()) {
	once := sync.OnceFunc(do)
	j.Progress = func(p Progress) {
		if int(p.Done) >= n {
			once()
		}
	}
}

func (j *job) path(name string) string { return filepath.Join(j.dir, name) }

func (j *job) put(name string, data []byte) {
	j.t.Helper()
	must(j.t, os.WriteFile(j.path(name), data, 0o600))
}

func (j *job) read(name string) []byte {
	j.t.Helper()
	data, err := os.ReadFile(j.path(name))
	must(j.t, err)
	return data
}

func (j *job) has(name string, want []byte) {
	j.t.Helper()
	if got := j.read(name); !bytes.Equal(got, want) {
		j.t.Errorf("%s has the wrong content (%d bytes, want %d)", name, len(got), len(want))
	}
}

func (j *job) leaves(want ...string) {
	j.t.Helper()
	entries, err := os.ReadDir(j.dir)
	must(j.t, err)
	var got []string
	for _, e := range entries {
		got = append(got, e.Name())
	}
	same(j.t, "the folder", got, want...)
}

func (j *job) noticed(words string) {
	j.t.Helper()
	if !strings.Contains(strings.Join(j.notices, "\n"), words) {
		j.t.Errorf("notices = %q, want one with %q", j.notices, words)
	}
}

func same[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A mock is a transport without a network.
type mock func(*http.Request) (*http.Response, error)

func (m mock) RoundTrip(r *http.Request) (*http.Response, error) { return m(r) }

func inMemory(h http.HandlerFunc) mock {
	return func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h(w, r)
		return w.Result(), nil
	}
}

// trickle serves v1 at 1000 bytes a pause.
func trickle(pause time.Duration) mock {
	return func(r *http.Request) (*http.Response, error) {
		resp, err := inMemory(v1)(r)
		resp.Body = slowBody{resp.Body, r.Context().Done(), pause}
		return resp, err
	}
}

type slowBody struct {
	io.ReadCloser
	cancelled <-chan struct{}
	pause     time.Duration
}

func (b slowBody) Read(p []byte) (int, error) {
	select {
	case <-time.After(b.pause):
		return b.ReadCloser.Read(p[:1000])
	case <-b.cancelled:
		return 0, context.Canceled
	}
}
