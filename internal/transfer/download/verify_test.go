package download

import (
	"bytes"
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"slices"
	"testing"
	"time"
)

var loginPage = []byte("<html>Log in</html>")

func TestALoginPageIsNotANewVersion(t *testing.T) {
	static := reply(200, loginPage, "Content-Type", "text/html", "ETag", `"login"`)
	for name, steps := range map[string][]http.HandlerFunc{
		"bare":           {reply(200, loginPage, "Content-Type", "text/html")},
		"redirect":       {redirect("/login"), static},
		"with a tag":     {static},
		"elsewhere":      {redirect("/login"), reply(200, []byte(`{"error":1}`), "Content-Type", "application/json", "ETag", `"login"`)},
		"no page at all": {reply(200, []byte(`{"error":1}`), "Content-Type", "application/json", "ETag", `W/"1"`)},
	} {
		t.Run(name, func(t *testing.T) {
			j := newJob(t, slices.Concat([]http.HandlerFunc{cut(4000, v1)}, steps, []http.HandlerFunc{v1})...)
			if r := j.succeeds(); r.Fetched != fileSize {
				t.Errorf("fetched %v", r.Fetched)
			}
			j.has("f", first)

			j = newJob(t, slices.Concat([]http.HandlerFunc{cut(4000, v1)}, slices.Repeat(steps, 10))...)
			j.Overwrite = true
			j.put("f", second)
			_ = j.fails("gave up")
			j.URL += "?renewed"
			_ = j.fails("remove " + j.path("f.part"))
			j.has("f", second)
			j.has("f.part", first[:4000])
		})
	}
}

func TestAPageMayBeFollowedByAnother(t *testing.T) {
	page := func(data []byte, tag string) http.HandlerFunc {
		return reply(200, data, "Content-Type", "text/html", "ETag", tag)
	}
	j := newJob(t, hang(4000, page(first, `"1"`)), page(second, `"2"`))
	j.interrupt(4000)
	j.succeeds()
	j.has("f", second)
}

func TestARenewedLinkResumes(t *testing.T) {
	const kept, size = 5 * overlapSize, 6 * overlapSize
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	file := serve(data, `"1"`, time.Time{})
	for _, renewed := range []string{"/f?signature=2", "/signature-2/f"} {
		j := newJob(t, hang(kept, file), file)
		j.interrupt(kept)
		j.URL = j.site.URL + renewed
		if r := j.succeeds(); r.Fetched != size-kept+overlapSize {
			t.Errorf("%s: fetched %v", renewed, r.Fetched)
		}
		j.has("f", data)
	}

	j := newJob(t, redirect("/1"), cut(kept, file), redirect("/2"), file, redirect("/3"), file)
	var out bytes.Buffer
	j.Output, j.Stdout = "-", &out
	if r := j.succeeds(); r.Fetched != size+overlapSize || !bytes.Equal(out.Bytes(), data) {
		t.Errorf("a stream behind signed redirects: fetched %v, wrote %d", r.Fetched, out.Len())
	}
}

func TestZerosDoNotShowTwoFilesToBeOne(t *testing.T) {
	image := func(start []byte) []byte { return slices.Concat(start, make([]byte, 4*overlapSize)) }
	j := newJob(t, hang(3*overlapSize, serve(image(first), `"1"`, time.Time{})), serve(image(second), `"1"`, time.Time{}))
	j.interrupt(3 * overlapSize)
	j.URL += "?other"
	j.succeeds()
	j.has("f", image(second))
}

func TestAWrongChecksumNeverGetsTheName(t *testing.T) {
	j := newJob(t, cut(4000, v1), v1)
	j.Overwrite, j.Checksum = true, new(Checksum(sha256.Sum256(second)))
	j.put("f", loginPage)
	_ = j.fails("SHA-256")
	j.has("f", loginPage)
	j.leaves("f")
	j.Output, j.Stdout = "-", io.Discard
	_ = j.fails("discard the output")

	*j.Checksum = sha256.Sum256(first)
	j.succeeds()
	j.Output = j.dir
	j.succeeds()
	j.has("f", first)
}

func TestOnlyANewerFileReplaces(t *testing.T) {
	old, newer := serve(first, "", longAgo), serve(second, "", longAgo.Add(time.Hour))
	page := reply(200, loginPage, "Content-Type", "text/html", "Last-Modified", longAgo.Format(http.TimeFormat))
	j := newJob(t, old, old, ignoring("If-Modified-Since", old), page, redirect("/login"), serve(loginPage, "", longAgo), newer)
	j.IfNewer = true
	j.succeeds()
	if info, err := os.Stat(j.path("f")); err != nil || !info.ModTime().Equal(longAgo) {
		t.Errorf("the file is not of the server's time: %v, %v", info, err)
	}
	for range 2 {
		if r := j.succeeds(); !r.UpToDate || r.Fetched != 0 {
			t.Errorf("result = %+v", r)
		}
	}
	_ = j.fails("a web page")
	_ = j.fails("a web page")
	j.has("f", first)
	j.succeeds()
	j.has("f", second)

	j.Checksum = new(Checksum(sha256.Sum256(second)))
	j.put("f", first) // newer than the server's, and wrong
	j.succeeds()
	j.has("f", second)
	j.leaves("f")
}

const netrc = `# machine skipped.test login no
machine A.test login first password #1
machine a.test
	login second password "two \"words\""
macdef init
machine macro.test login no password no

machine müller.test login third account x password 3
default login anyone password any`

func TestNetrc(t *testing.T) {
	for _, c := range []struct {
		url         string
		withDefault bool
		want        *url.Userinfo
	}{
		{"http://a.test.", false, url.UserPassword("first", "#1")},
		{"http://second@a.test", false, url.UserPassword("second", `two "words"`)},
		{"http://first:own@a.test", false, url.UserPassword("first", "own")},
		{"http://xn--mller-kva.test", false, url.UserPassword("third", "3")},
		{"http://macro.test", false, nil},
		{"http://skipped.test", true, url.UserPassword("anyone", "any")},
	} {
		u, err := parseURL(c.url)
		must(t, err)
		if got := ParseNetrc(netrc, c.withDefault).complete(u); got.String() != c.want.String() {
			t.Errorf("%s: got %v, want %v", c.url, got, c.want)
		}
	}
}

func FuzzNetrc(f *testing.F) {
	f.Add(netrc)
	f.Fuzz(func(t *testing.T, text string) {
		if slices.ContainsFunc(ParseNetrc(text, false), func(e netrcEntry) bool { return e.machine == "" }) {
			t.Errorf("%q has a login for every server", text)
		}
	})
}
