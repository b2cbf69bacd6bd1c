package download

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/neat-go/neat/internal/util/progress"
)

var (
	goodRanges = map[string]span{
		"bytes 0-0/1":   {0, 1, 1},
		"Bytes 5-9/20":  {5, 10, 20},
		"bytes 5-9/*":   {5, 10, progress.Unknown},
		"bytes */20":    {20, 20, 20},
		"bytes 05-9/10": {5, 10, 10},
	}
	badRanges = []string{
		"", "bytes", "items 0-1/2", "bytes */*", "bytes 0-1", "bytes 2-1/5", "bytes 0-5/5",
		"bytes -1-2/5", "bytes +1-2/5", "bytes 1-/5", "bytes 0-1/2/3", "bytes 0-9223372036854775807/*",
	}
	names = map[string]string{
		"":                  fallbackName,
		"/pub/":             fallbackName,
		"/pub/..":           fallbackName,
		"/%2e%2e":           fallbackName,
		"/a/b.tar.gz?x=/y":  "b.tar.gz",
		"/..%2F..%2Fpasswd": ".._.._passwd",
		"/a%5Cb":            "a_b",
		"/a%00%0a%1b%ffb":   "a____b",
		"/%E2%80%AEgpj.exe": "_gpj.exe",
		"/bl%C3%A5b%C3%A6r": "blåbær",
		"/a+b%2520":         "a+b%20",
		"/-rf":              "_-rf",
	}
)

func TestParseContentRange(t *testing.T) {
	for header, want := range goodRanges {
		if got, ok := parseContentRange(header); !ok || got != want {
			t.Errorf("%q = %v, %v, want %v", header, got, ok, want)
		}
	}
	for _, header := range badRanges {
		if got, ok := parseContentRange(header); ok {
			t.Errorf("%q was taken as %v", header, got)
		}
	}
}

func FuzzContentRange(f *testing.F) {
	for header := range goodRanges {
		f.Add(header)
	}
	for _, header := range badRanges {
		f.Add(header)
	}
	f.Fuzz(func(t *testing.T, header string) {
		s, ok := parseContentRange(header)
		if ok && (s.start < 0 || s.end < s.start || s.total != progress.Unknown && s.end > s.total) {
			t.Errorf("%q = %v", header, s)
		}
	})
}

func TestFileName(t *testing.T) {
	for path, want := range names {
		u, err := parseURL("http://files.example" + path)
		must(t, err)
		if got := fileName(u); got != want {
			t.Errorf("%q gives %q, want %q", path, got, want)
		}
	}
	if got := safeName(`c:a*b?. `, true); got != "c_a_b_" {
		t.Errorf("on Windows: %q", got)
	}
	long := strings.Repeat("語", 100)
	a, b := safeName(long+"a"+long+".tar.gz", false), safeName(long+"b"+long+".tar.gz", false)
	if a == b || !strings.HasSuffix(a, ".tar.gz") {
		t.Errorf("long names became %q and %q", a, b)
	}
}

func FuzzFileName(f *testing.F) {
	for path := range names {
		f.Add(path)
	}
	f.Add("/" + strings.Repeat("語", 200))
	f.Fuzz(func(t *testing.T, path string) {
		name := fileName(&url.URL{RawPath: path})
		for _, n := range []string{name, partPath(name) + sidecarSuffix} {
			if !filepath.IsLocal(n) || n == "." || len(n) > maxName || !utf8.ValidString(n) ||
				strings.ContainsAny(n, `/\`) || strings.ContainsFunc(n, unicode.IsControl) {
				t.Errorf("%q gives %q", path, n)
			}
		}
	})
}

func FuzzRecord(f *testing.F) {
	fixture, err := os.ReadFile(filepath.Join("testdata", "v1.part.json"))
	if err != nil {
		f.Fatal(err)
	}
	f.Add(fixture)
	for _, rest := range []string{`"synced":-1`, `"size":3,"synced":4`, `"etag":"\"a\r\nb\""`, `"last_modified":"\n"`} {
		f.Add([]byte(`{"format":"neat-get","version":1,` + rest + `}`))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decodeRecord(data)
		if err != nil {
			return
		}
		if r.Synced < 0 || r.Size >= 0 && r.Synced > r.Size || strings.ContainsAny(r.validator(), "\r\n") {
			t.Fatalf("accepted %+v", r)
		}
		encoded, err := r.encode()
		if err != nil {
			return
		}
		if !r.resumable() {
			r.ETag, r.LastModified = "", ""
		}
		if again, err := decodeRecord(encoded); err != nil || again != r || len(encoded) != recordSize {
			t.Errorf("%+v came back from %d bytes as %+v, %v", r, len(encoded), again, err)
		}
	})
}
