package cli

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func servePayload(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(payload))
}

func website(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// secureWebsite serves the payload, and returns the file that makes it trusted.
func secureWebsite(t *testing.T) (address, authority string) {
	text := identity(t, 1)
	pair, err := tls.X509KeyPair([]byte(text), []byte(text))
	check(t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(servePayload))
	server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{pair}}, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.Listener.Addr().String(), write(t, t.TempDir(), "ca.pem", text)
}

func saved(t *testing.T, path string) {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	same(t, data, payload)
}

func TestGet(t *testing.T) {
	site, folder := website(t, servePayload), t.TempDir()
	neat(t, "get", "-o", folder, "--json", site+"/a").exits(exitOK, "saved", "8.00 MiB").reports(map[string]any{"tls": nil})
	saved(t, filepath.Join(folder, "a"))
	neat(t, "get", "-o", folder, site+"/a").exits(exitFailure, "--force")
	neat(t, "get", "-o", folder, "--force", site+"/a").exits(exitOK)

	transferred := website(t, http.RedirectHandler(site, http.StatusFound).ServeHTTP)
	if quiet := neat(t, "get", "-qo", "-", transferred).exits(exitOK).received(payload); quiet.err.String() != "" {
		t.Errorf("--quiet printed %s", &quiet.err)
	}
	neat(t, "get", "-o-", "--json", website(t, http.NotFound)).exits(exitFailure, "404").received(nil).reports(map[string]any{"transport": "TCP"})
}

func TestGetAsScavenger(t *testing.T) {
	needLinux(t)
	site := website(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(payload[:1<<18]) })
	neat(t, "get", "-o-", "--profile", "scavenger", "--json", site).exits(exitOK).received(payload[:1<<18]).
		reports(map[string]any{"controller": "tide", "datapath.receive": "rwnd", "dscp": 1.0})
}

func TestGetResumesAfterInterrupt(t *testing.T) {
	const first = 1000
	site := website(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") != "" {
			servePayload(w, r)
			return
		}
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Content-Length", strconv.Itoa(len(payload)))
		_, _ = w.Write(payload[:first])
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	path := filepath.Join(t.TempDir(), "a")
	p := neat(t, "get", "-o", path, "--json", site)
	p.await(func() bool { info, err := os.Stat(path + ".part"); return err == nil && info.Size() == first })
	p.interrupt()
	p.exits(exitInterrupted, "run the command again").reports(nil)
	if _, err := os.Stat(path); err == nil {
		t.Error("half a file has the final name")
	}
	neat(t, "get", "-o", path, site).exits(exitOK, "resuming")
	saved(t, path)
}

func TestGetHasTLSOrFails(t *testing.T) {
	address, authority := secureWebsite(t)
	neat(t, "get", "-o-", "https://"+address).exits(exitFailure, "certificate").received(nil)
	neat(t, "get", "-o-", "--tls-ca", authority, "--json", "https://"+address).exits(exitOK).received(payload).
		reports(map[string]any{"tls.peer_verified": true, "tls.alpn": "http/1.1"})

	plain := website(t, func(http.ResponseWriter, *http.Request) { t.Error("a request went out in the clear") })
	for _, flag := range []string{"--tls", "--tls-ca=" + authority, "--tls-cert=" + authority, "--tls-server-name=a", "--property=Security=true"} {
		neat(t, "get", "-o-", flag, " "+plain).exits(exitUsage, "the URL is http")
	}
}

func TestGetThroughProxy(t *testing.T) {
	address, authority := secureWebsite(t)
	var asked atomic.Value
	proxy := website(t, func(w http.ResponseWriter, r *http.Request) {
		asked.Store(r.Method + " " + r.RequestURI)
		if r.Method != http.MethodConnect {
			servePayload(w, r)
		} else if err := tunnel(w, address); err != nil {
			t.Error(err)
		}
	})
	t.Setenv("ALL_PROXY", proxy)
	neat(t, "get", "-o-", "http://files.test/a").exits(exitOK).received(payload)
	contains(t, asked.Load().(string), "GET http://files.test/a")
	neat(t, "get", "-o-", "--tls-ca", authority, "--property", "security=true", "https://files.test/a").exits(exitOK).received(payload)
	contains(t, asked.Load().(string), "CONNECT files.test:443")
}

func tunnel(w http.ResponseWriter, address string) error {
	server, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer server.Close()
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return err
	}
	defer client.Close()
	_, err = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(server, client); _ = server.Close() })
	_, _ = io.Copy(client, server)
	copying.Wait()
	return err
}

func TestGetOverHTTP2(t *testing.T) {
	text := identity(t, 1)
	pair, err := tls.X509KeyPair([]byte(text), []byte(text))
	check(t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor != 2 || r.RequestURI != "/a%2Fb%20c" {
			t.Errorf("%s for %s", r.Proto, r.RequestURI)
		}
		servePayload(w, r)
	}))
	server.TLS, server.EnableHTTP2 = &tls.Config{Certificates: []tls.Certificate{pair}}, true
	server.StartTLS()
	defer server.Close()
	neat(t, "get", "-o-", "--json", "--tls-ca", write(t, t.TempDir(), "ca.pem", text), server.URL+"/a%2Fb c").
		exits(exitOK).received(payload).reports(map[string]any{"tls.alpn": "h2"})
}

func TestGetSendsHeadersAndLogins(t *testing.T) {
	site := website(t, func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		_, _ = fmt.Fprintf(w, "%s %s %q %q %q", user, password, r.Header["X-One"], r.Header["X-Two"], r.Header["Accept"])
	})
	folder := t.TempDir()
	t.Setenv("NETRC", write(t, folder, "netrc", "\ufeffmachine 127.0.0.1\r\n login me password \"a b\"\r\n"))
	neat(t, "get", "-o-", "-H", "x-one: 1", "-H", "Accept:", "-H", "@"+write(t, folder, "headers", "X-Two: 2\r\nX-Two;\r\n"), site).
		exits(exitOK).received([]byte(`me a b ["1"] ["2" ""] []`))
}

func TestGetSeveralUnderOneDeadline(t *testing.T) {
	needLinux(t)
	site, folder, rules := website(t, servePayload), t.TempDir(), t.TempDir()
	neat(t, "get", "-o", folder, site+"/a", website(t, http.NotFound)+"/b", site+"/c").exits(exitFailure, "404", "1 of 3 downloads failed")
	saved(t, filepath.Join(folder, "a"))
	saved(t, filepath.Join(folder, "c"))

	// Only a flow that has to leave time for the second file is this large.
	write(t, rules, "large.policy", fmt.Sprintf(`{"match": {"flow_size_bytes": {"value": {"start": %d, "end": "inf"}}}, "properties": [[]]}`, 2*len(payload)))
	neat(t, "get", "-o", folder, "--deadline", "1h", "--policy-dir", rules, site+"/d", site+"/e").exits(exitFailure, "large.policy", "1 of 2")
	saved(t, filepath.Join(folder, "e"))
}

func TestGetWaitsForAServerOnlyWhenAsked(t *testing.T) {
	var requests atomic.Int32
	site := website(t, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) <= 2 {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			servePayload(w, r)
		}
	})
	neat(t, "get", "-o-", site).exits(exitFailure, "503")
	neat(t, "get", "-o-", "--retry-for", "1m", site).exits(exitOK, "retrying in 1s").received(payload)
}
