//go:build linux

package daemon_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

func TestAScriptUsesTheBundlesLibraryAcrossARestart(t *testing.T) {
	const script = `package neat.local

import data.lib.fleet

deny contains "the fleet blocks it" if fleet.blocked(input.candidates[_].port)
`
	fleet := httptest.NewServer(http.FileServer(http.Dir("testdata")))
	defer fleet.Close()
	config := daemontest.Config(t)
	config.BundleURL, config.BundleKey = fleet.URL+"/library.tar.gz", "testdata/public.pem"
	denies := func(d *daemontest.Daemon) {
		t.Helper()
		_, err := dial(t, d.GRPC(), "127.0.0.1:9")
		contains(t, fmt.Sprint(err), "the fleet blocks it")
	}

	d := daemontest.Start(t, config)
	await(t, "the bundle to be kept", func() bool {
		_, err := os.Stat(filepath.Join(config.StateDir, "bundle.v1.tar.gz"))
		return err == nil
	})
	_, err := neatv1.NewPolicyServiceClient(d.GRPC()).PutPolicy(t.Context(), &neatv1.PutPolicyRequest{Name: "local.rego", Text: script})
	check(t, err)
	denies(d)

	d.Stop()
	fleet.Close()
	denies(daemontest.Start(t, config))
}
