package rest_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/neat-go/neat/internal/testtool/daemontest"
)

func TestOnlyTheDashboardsOwnFilesNeedNoToken(t *testing.T) {
	c := serve(t)
	const stranger = "Authorization: "
	for path, kind := range map[string]string{"/": "text/html", "/dashboard/main.js": "text/javascript", "/dashboard/theme.css": "text/css"} {
		header := c.do("GET", path, "", stranger).is(200).header
		if !strings.HasPrefix(header.Get("Content-Type"), kind) {
			t.Errorf("%s is %s", path, header.Get("Content-Type"))
		}
		for _, rule := range []string{"default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'"} {
			if policy := header.Get("Content-Security-Policy"); !strings.Contains(policy, rule) || strings.Contains(policy, "unsafe") {
				t.Errorf("%s has the policy %q", path, policy)
			}
		}
		c.do("POST", path, "", stranger).is(401)
		c.do("GET", path, "", "Host: evil.test").is(403)
		c.do("GET", path, "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: iframe").is(403)
	}
	for _, path := range []string{"/dashboard/", "/dashboard/.", "/dashboard/../v1/flows", "/dashboard/%2e%2e/dashboard.go", "/dashboard/none.js"} {
		c.do("GET", path, "", stranger).is(401)
	}
	link := []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}
	c.do("GET", "/", "", link...).is(200)
	c.do("GET", "/v1/flows", "", link...).is(403)
}

func TestTheLogTellsHowToSignIn(t *testing.T) {
	config := daemontest.Config(t)
	config.HTTP = daemontest.AnyPort
	d := daemontest.Spawn(t, config)
	if log := d.Output(); !strings.Contains(log, "http://"+d.HTTP+"/") || !strings.Contains(log, filepath.Join(d.StateDir, "token")) || strings.Contains(log, d.Token()) {
		t.Errorf("the log is:\n%s", log)
	}
}
