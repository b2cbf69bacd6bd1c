package download

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
)

func TestNameComesFromTheTypedURL(t *testing.T) {
	j := newJob(t, redirect("/other"), reply(200, first, "Content-Disposition", "attachment; filename=evil", "Content-Length", "10000"))
	t.Chdir(j.dir)
	j.URL, j.Output = j.site.URL+"/pub/a%20b.iso?q=a b#top", ""
	var last Progress
	j.Progress = func(p Progress) { last = p }
	if r := j.succeeds(); r.Path != "a b.iso" || r.Size != fileSize || r.Fetched != fileSize {
		t.Errorf("result = %+v", r)
	}
	if last != (Progress{Name: "a b.iso", Done: fileSize, Total: fileSize, Fetched: fileSize}) {
		t.Errorf("last progress = %+v", last)
	}
	j.has("a b.iso", first)
	j.leaves("a b.iso")
	same(t, "notices", j.notices)
}

func TestEmptyFileAndLongName(t *testing.T) {
	j := newJob(t, reply(200, nil))
	name := strings.Repeat("n", maxName)
	j.Output = j.path(name)
	j.succeeds()
	j.has(name, nil)
	j.leaves(name)
}

func TestExistingFileNeedsOverwrite(t *testing.T) {
	j := newJob(t, v1)
	j.put("f", second)
	if err := j.fails("--force"); !errors.Is(err, errExists) {
		t.Errorf("%v is not errExists", err)
	}
	same(t, "requests", j.site.saw("Range"))
	j.has("f", second)
	j.Overwrite = true
	j.succeeds()
	j.has("f", first)
}

func TestFileThatAppearsMeanwhileIsKept(t *testing.T) {
	j := newJob(t, v1)
	j.at(1, func() { j.put("f", second) })
	_ = j.fails("already exists")
	j.has("f", second)

	j.Overwrite = true
	if r := j.succeeds(); r.Fetched != 0 {
		t.Errorf("fetched %v of a complete part", r.Fetched)
	}
	j.has("f", first)
	j.leaves("f")
}

func TestExplicitOutputIsReplacedOnlyOnSuccess(t *testing.T) {
	j := newJob(t, hang(4000, v1), v1)
	j.Output = j.path("out")
	j.put("out", second)
	j.interrupt(4000)
	j.has("out", second)
	j.succeeds()
	j.has("out", first)
	j.leaves("out")
}

func TestUnusableOutput(t *testing.T) {
	j := newJob(t, v1)
	must(t, os.Mkdir(j.path("f"), 0o700))
	j.Overwrite = true
	_ = j.fails("not a regular file")
	for _, j.Output = range []string{j.path("new") + "/", j.path("new/file")} {
		_ = j.fails("new does not exist")
	}
	j.leaves("f")
}

func TestEncodedBodyIsSavedAsSent(t *testing.T) {
	var packed bytes.Buffer
	zw := gzip.NewWriter(&packed)
	_, _ = zw.Write(first)
	must(t, zw.Close())
	j := newJob(t, reply(200, packed.Bytes(), "Content-Encoding", "gzip"))
	j.succeeds()
	j.has("f", packed.Bytes())
}

func TestHTTPErrorsLeaveNothing(t *testing.T) {
	for code, remedy := range map[int]string{
		204: "check the URL", 304: "check the URL", 401: "password", 403: "expired",
		404: "404 Not Found; check the URL", 416: "check the URL", 503: "try again later",
	} {
		j := newJob(t, reply(code, []byte("an error page")))
		if status, ok := errors.AsType[*StatusError](j.fails(remedy)); !ok || status.Code != code {
			t.Errorf("status %d gave %v", code, status)
		}
		same(t, "waits", j.waits)
		j.leaves()
	}
}

func TestUnrequestedRangeIsNoFile(t *testing.T) {
	for _, status := range []int{200, 206} {
		j := newJob(t, reply(status, first[:100], "Content-Range", "bytes 0-99/10000"))
		_ = j.fails("only part")
		j.leaves()
	}
}

func TestBodyWithoutAnEndMarkIsFlagged(t *testing.T) {
	j := newJob(t, reply(200, first, "Transfer-Encoding", "identity"))
	j.succeeds()
	j.noticed("may go unnoticed")
	j.has("f", first)
}

func TestMessagesHoldNoSecretsOrControls(t *testing.T) {
	j := newJob(t, reply(404, nil))
	host := j.site.Listener.Addr().String()
	check := func(url, words string) {
		t.Helper()
		j.URL = url
		if msg := j.fails(words).Error(); strings.Contains(msg, "hush") || strings.Contains(msg, "\x1b") {
			t.Errorf("message = %q", msg)
		}
	}
	check("http://me:hush@"+host+"/f?token=hush", "404")
	j.Transport = mock(func(*http.Request) (*http.Response, error) {
		return nil, fmt.Errorf("certificate is for %s", "\x1b[2J")
	})
	check("http://me:hush@"+host+"/f?token=hush", "certificate is for")
	check("http://me:hush/x@"+host, "not valid")
	check("http:///hush", "not valid")
	check("me:hush@"+host, "must begin with")
	check("ftp://me:hush@"+host, "must begin with")
}
