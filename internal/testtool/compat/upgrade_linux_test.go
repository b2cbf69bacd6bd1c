package compat_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

// Today's daemon starts on the folders of the released one, and has its policies, its path
// records, its token and its bundle.
func TestDaemonTakesOverTheReleasedFolders(t *testing.T) {
	needPrograms(t)
	t.Parallel()
	var bundleGone atomic.Bool
	bundles := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if bundleGone.Load() {
			http.NotFound(w, r)
			return
		}
		http.ServeFile(w, r, "testdata/bundle.tar.gz")
	}))
	t.Cleanup(bundles.Close)
	flags := []string{"--http", "127.0.0.1:0", "--bundle-url", bundles.URL, "--bundle-key", "testdata/bundle.pem"}
	dir, marked, denied := daemonDir(t), echoServer(t), echoServer(t)

	old := released.startDaemon(t, dir, flags...)
	old.waitForOutput("the kept bundle", func() bool { return sizeOf(old.stateDir, "bundle.v1.tar.gz") > 0 })
	released.putPolicy(t, old, "mark.policy", dscpPolicy(portOf(t, marked)))
	// The bundle's one rule is blocked(9), and this script does not load without it.
	released.putPolicy(t, old, "deny.rego", fmt.Sprintf(
		"package neat.deny\n\ndeny contains \"blocked by the bundle\" if {\n\tinput.candidates[_].port == %s\n\tdata.lib.fleet.blocked(9)\n}\n",
		portOf(t, denied)))
	released.run(t, old.socket, "connect", marked)
	waitFor(t, "the path record", func() bool { return slices.Contains(released.paths(t, old), pathRecord{"TCP", marked, "1"}) })
	token := old.token()
	_, stored := old.rest(token, "GET /v1/cib", "")
	old.stop()
	bundleGone.Store(true)

	d := current.startDaemon(t, dir, flags...)
	status, loaded := d.rest(token, "GET /v1/cib", "")
	if status != http.StatusOK {
		t.Fatalf("a request with the released daemon's token got status %d", status)
	}
	type cib struct{ Paths any }
	for _, lost := range lostFields("paths", decode[cib](t, stored).Paths, decode[cib](t, loaded).Paths, sameValue) {
		t.Error(lost)
	}
	if r := current.start(t, d.socket, "connect", "--json", marked).report(0); r.DSCP != 18 {
		t.Errorf("the flow has DSCP %d, want the stored policy's 18", r.DSCP)
	}
	if r := current.start(t, d.socket, "connect", "--json", denied).report(1); !strings.Contains(r.Error, "blocked by the bundle") {
		t.Errorf("the denied dial failed with %q, want the script's reason", r.Error)
	}
}

func TestGetResumesAReleasedPartialDownload(t *testing.T) {
	needPrograms(t)
	t.Parallel()
	const size, cut = 3 << 20, 2 << 20
	content := randomBytes(1, size)
	var resumedRange atomic.Value
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		if requested := r.Header.Get("Range"); requested != "" {
			resumedRange.Store(requested)
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
			return
		}
		w.Header().Set("Content-Length", strconv.Itoa(size))
		_, _ = w.Write(content[:cut])
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(server.Close)
	dir := t.TempDir()
	args := []string{"get", "-o", filepath.Join(dir, "large"), server.URL}

	interrupted := released.start(t, noDaemon, args...)
	interrupted.waitForOutput("a partial file", func() bool { return sizeOf(dir, "large.part") == cut })
	check(t, interrupted.cmd.Process.Signal(syscall.SIGINT))
	interrupted.finish(130)

	current.run(t, noDaemon, args...)
	const overlap = 64 << 10 // A download fetches this much again, and compares it with the part.
	if got, want := resumedRange.Load(), fmt.Sprintf("bytes=%d-", cut-overlap); got != want {
		t.Errorf("the download asked for the range %v, want %s", got, want)
	}
	if !bytes.Equal(readFile(t, dir, "large"), content) {
		t.Error("the file arrived with other content")
	}
}

func TestDaemonRestoresSettingsAfterTheReleasedPathManagerCrashed(t *testing.T) {
	needPrograms(t)
	labtest.Run(t, netem.Topology{Veth: true}, func(t *testing.T, n *netem.Network) {
		settings := func() (values []string) {
			for _, name := range []string{"net.mptcp.pm_type", "net.mptcp.stale_loss_cnt"} {
				value, err := n.Client.Sysctl(name)
				check(t, err)
				values = append(values, value)
			}
			return values
		}
		dir, before := daemonDir(t), settings()
		released.startDaemon(t, dir, "--mptcp-path-manager").kill()
		if slices.Equal(settings(), before) {
			t.Fatal("the released path manager changed no setting")
		}

		d := current.startDaemon(t, dir)
		if after := settings(); !slices.Equal(after, before) {
			t.Errorf("the settings are %v, want %v again", after, before)
		}
		if sizeOf(d.stateDir, "mptcp-*.json") > 0 {
			t.Error("the record is still there")
		}
	})
}
