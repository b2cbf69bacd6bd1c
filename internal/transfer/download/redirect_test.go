package download

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/neat-go/neat/internal/transfer/httpclient"
)

func TestRangeFollowsARedirectAndCredentialsDoNot(t *testing.T) {
	mirror := newSite(t, cut(4000, v1), v1)
	j := newJob(t, redirect("/moved"), redirect(mirror.URL+"/f?sig=1"), redirect(mirror.URL+"/f?sig=2"))
	j.URL = strings.Replace(j.URL, "//", "//me:hush@", 1)
	j.Header = http.Header{"X-Api-Key": {"hush"}, "User-Agent": {"nightly"}}
	j.succeeds()
	same(t, "the key at home", j.site.saw("X-Api-Key"), "hush", "hush", "hush")
	same(t, "the key at the mirror", mirror.saw("X-Api-Key"), "", "")
	same(t, "User-Agent", mirror.saw("User-Agent"), "nightly", "nightly")
	const basic = "Basic bWU6aHVzaA=="
	same(t, "credentials at home", j.site.saw("Authorization"), basic, basic, basic)
	same(t, "credentials at the mirror", mirror.saw("Authorization"), "", "")
	same(t, "Range", mirror.saw("Range"), "", "bytes=4000-")
	j.has("f", first)
}

func TestWhoMayShareCredentials(t *testing.T) {
	for _, c := range []struct {
		from, to string
		want     bool
	}{
		{"https://a.example", "https://A.example:443/x", true},
		{"http://a.example", "https://a.example", true},
		{"https://a.example", "http://a.example", false},
		{"https://a.example", "https://a.example:8443", false},
		{"https://a.example", "https://cdn.a.example", false},
	} {
		from, _ := url.Parse(c.from)
		to, _ := url.Parse(c.to)
		if got := mayShareCredentials(from, to); got != c.want {
			t.Errorf("%s to %s: %v", c.from, c.to, got)
		}
	}
}

func TestBadRedirects(t *testing.T) {
	for location, words := range map[string]string{
		"/f":        "more than 20 times",
		"file:///f": "no http or https URL",
		"":          "without a valid address",
		"//:x":      "without a valid address",
	} {
		j := newJob(t, redirect(location))
		_ = j.fails(words)
		j.leaves()
	}
}

func TestDowngradeIsRefused(t *testing.T) {
	j := newJob(t, v1)
	secure := httptest.NewTLSServer(http.RedirectHandler(j.URL, http.StatusFound))
	defer secure.Close()
	j.URL, j.Transport = secure.URL, &httpclient.Transport{TLS: secure.Client().Transport.(*http.Transport).TLSClientConfig}
	_ = j.fails("unencrypted")
	same(t, "plain requests", j.site.saw("Range"))
}
