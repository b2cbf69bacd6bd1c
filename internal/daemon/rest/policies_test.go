package rest_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
)

const files = "/v1/policies/"

func TestWhatWasPutCanBeFetchedAndDeletedAlone(t *testing.T) {
	c := serve(t)
	texts := map[string]string{
		"a.policy":            "\ufeff{\r\n\t\"description\": \"<script>alert(1)</script> é\"}",
		"a.policy.policy":     "{}\n",
		"b c:d%41+é?.profile": "{ }",
		"a.rego":              "package neat.a\n",
	}
	for name, text := range texts {
		c.do("PUT", files+url.PathEscape(name), text, "Content-Type: application/x-www-form-urlencoded").is(201, name)
	}
	c.do("DELETE", files+"a.policy.policy", "").is(200)
	c.do("DELETE", files+"a.policy.policy", "").is(404)
	c.do("GET", files+"a.policy.policy", "").is(404)
	delete(texts, "a.policy.policy")

	texts["utf16.policy"] = "\xff\xfe{\x00}\x00"
	check(t, os.WriteFile(filepath.Join(c.PolicyDir, "utf16.policy"), []byte(texts["utf16.policy"]), 0o600))
	for name, text := range texts {
		c.do("GET", "/v1/policies", "").is(200, name)
		r := c.do("GET", files+url.PathEscape(name), "", "Accept: text/html").is(200)
		if r.body != text {
			t.Errorf("%s came back as %q", name, r.body)
		}
		if h := r.header; !strings.HasPrefix(h.Get("Content-Type"), "text/plain") || h.Get("X-Content-Type-Options") != "nosniff" ||
			!strings.Contains(h.Get("Content-Security-Policy"), "sandbox") {
			t.Errorf("a browser might run it: %v", h)
		}
	}
}

func TestAnEditIsInForceOrRefused(t *testing.T) {
	c := serve(t)
	const explain = `{"address": "127.0.0.1:9"}`
	c.do("POST", "/v1/explain", explain).is(200, `"dropped":[]`, `"start_ms":0`)
	c.do("PUT", files+"deny.policy", denyPort9).is(201)
	c.do("PUT", files+"deny.policy", "{\n\n nonsense}").is(400, "deny.policy:3:", `"line":3`, `"cause"`)
	c.do("PUT", files+"deny.policy", "").is(400)
	c.do("PUT", files+"deny.policy", "{}", "Content-Range: bytes 0-1/9").is(400)
	c.do("PUT", files+"bad.rego", "package neat.bad\n\ndeny contains").is(400, `"line":3`)
	c.do("POST", "/v1/explain", explain).is(200, `"candidates":[]`, "deny.policy")
}

func TestConditions(t *testing.T) {
	c := serve(t)
	const file = files + "a.policy"
	c.do("PUT", file, "{}", "If-Match: *").is(412)
	first := c.do("PUT", file, "{}", "If-None-Match: *").is(201).header.Get("ETag")
	c.do("PUT", file, "{}", "If-None-Match: *").is(412)
	if r := c.do("HEAD", file, "").is(200); r.header.Get("ETag") != first || first == "" || r.body != "" {
		t.Errorf("PUT gave the ETag %s, and HEAD %v", first, r)
	}
	var winners atomic.Int32
	var editors sync.WaitGroup
	for i := range 8 {
		editors.Go(func() {
			if r := c.do("PUT", file, "{} "+strings.Repeat(" ", i), `If-Match: "other", `+first); r.code == http.StatusOK {
				winners.Add(1)
			} else {
				r.is(412)
			}
		})
	}
	if editors.Wait(); winners.Load() != 1 {
		t.Errorf("%d edits of one version were taken", winners.Load())
	}
	c.do("PUT", file, "{}", "If-Match: ").is(400, "empty")
	c.do("DELETE", file, "", "If-Match: "+first).is(412)
	c.do("DELETE", file+"?if_match=x", "").is(412)
	c.do("DELETE", file, "", "If-Match: "+c.do("GET", file, "").header.Get("ETag")).is(200)
}

func FuzzNamesStayInTheFolder(f *testing.F) {
	for _, name := range []string{
		"../out.policy", "..%2fout.policy", "%2e%2e%2Fout.policy", "..%252fout.policy", "..%5cout.policy", "%c0%ae%c0%ae%c0%afout.policy",
		"/out.policy", "%2fout.policy", "sub/../../out.policy", "..%2fstate%2ftoken", "a%00.policy", "a%0d%0aX:1.policy", "..", "",
		"a.policy?name=../out.policy", "link.policy", "%ff.policy", strings.Repeat("a", 300) + ".policy",
	} {
		f.Add(name)
	}
	c := serve(f)
	root := filepath.Dir(c.PolicyDir)
	const private = `{"description": "private"}`
	outside := filepath.Join(root, "out.policy")
	check(f, os.WriteFile(outside, []byte(private), 0o600))
	check(f, os.Symlink(outside, filepath.Join(c.PolicyDir, "link.policy")))
	before, _ := os.ReadDir(root)
	f.Fuzz(func(t *testing.T, name string) {
		if _, err := url.Parse(c.base + files + name); err != nil || len(name) > 1000 || strings.Contains(name, " ") {
			return // no client could send it
		}
		c := c
		c.t = t
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			if r := c.do(method, files+name, "{}"); r.code >= 500 || !json.Valid([]byte(r.body)) || strings.Contains(r.body, private) || strings.Contains(r.body, c.token) {
				t.Errorf("%s: %d %s", r.what, r.code, r.body)
			}
		}
		after, _ := os.ReadDir(root)
		if text, _ := os.ReadFile(outside); string(text) != private || len(after) != len(before) {
			t.Errorf("outside the folder there is now %q, and %v", text, after)
		}
	})
}

func TestCurl(t *testing.T) {
	curl := tier.Program(t, "curl")
	c := serve(t)
	file := filepath.Join(t.TempDir(), "deny.policy")
	check(t, os.WriteFile(file, []byte(denyPort9), 0o600))
	output, err := exec.CommandContext(t.Context(), curl, "-q", "--noproxy", "*", "-fsS", "--oauth2-bearer", c.token, "-T", file, c.base+files).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	c.do("GET", files+"deny.policy", "").is(200, denyPort9)
}
