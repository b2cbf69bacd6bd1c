package download

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestInterruptedDownloadContinues(t *testing.T) {
	j := newJob(t, hang(4000, v1), reply(404, nil), v1)
	if msg := j.interrupt(4000); !strings.Contains(msg, "f.part: run the command again to continue") {
		t.Errorf("message = %q", msg)
	}
	j.leaves("f.part", "f.part.json")
	_ = j.fails("404")
	j.has("f.part", first[:4000])

	if r := j.succeeds(); r.Size != fileSize || r.Fetched != 6000 {
		t.Errorf("result = %+v", r)
	}
	same(t, "Range", j.site.saw("Range"), "", "bytes=4000-", "bytes=4000-")
	same(t, "If-Range", j.site.saw("If-Range"), "", `"1"`, `"1"`)
	j.has("f", first)
	j.leaves("f")
}

func TestOnlyStrongValidatorsResume(t *testing.T) {
	date := longAgo.Format(http.TimeFormat)
	nextSecond := longAgo.Add(time.Second).Format(http.TimeFormat)
	for name, c := range map[string]struct {
		header  []string
		ifRange string
	}{
		"tag before date":  {[]string{"ETag", `"1"`, "Last-Modified", date}, `"1"`},
		"settled date":     {[]string{"Last-Modified", date, "Date", nextSecond}, date},
		"unquoted tag":     {[]string{"ETag", "abc", "Last-Modified", date}, date},
		"fresh date":       {[]string{"Last-Modified", date, "Date", date}, ""},
		"no server clock":  {[]string{"Last-Modified", date, "Date", ""}, ""},
		"weak tag":         {[]string{"ETag", `W/"1"`, "Last-Modified", date}, ""},
		"tag beyond reach": {[]string{"ETag", `"` + strings.Repeat("x", recordSize) + `"`}, ""},
		"none":             {nil, ""},
	} {
		t.Run(name, func(t *testing.T) {
			j := newJob(t, hang(4000, reply(200, first, c.header...)), serve(first, `"1"`, longAgo))
			promised := strings.Contains(j.interrupt(4000), "to continue")
			resumed := j.succeeds().Fetched == 6000
			if want := c.ifRange != ""; promised != want || resumed != want {
				t.Errorf("promised to resume: %v, resumed: %v, want %v", promised, resumed, want)
			}
			same(t, "If-Range", j.site.saw("If-Range"), "", c.ifRange)
			j.has("f", first)
		})
	}
}

func TestDoubtfulAnswersRestart(t *testing.T) {
	rest := func(contentRange string, body []byte) http.HandlerFunc {
		return reply(206, body, "ETag", `"1"`, "Content-Range", contentRange)
	}
	dated := serve(first, "", longAgo)
	for name, c := range map[string]struct{ before, after http.HandlerFunc }{
		"changed":                 {v1, v2},
		"Range ignored":           {v1, ignoring("Range", serve(second, `"1"`, time.Time{}))},
		"If-Range ignored":        {v1, ignoring("If-Range", v2)},
		"If-Range ignored, dates": {dated, ignoring("If-Range", serve(second, "", longAgo.Add(time.Hour)))},
		"no tag":                  {v1, reply(206, second[4000:], "Content-Range", "bytes 4000-9999/10000")},
		"gap":                     {v1, rest("bytes 5000-9999/10000", second[5000:])},
		"nothing new":             {v1, rest("bytes 0-3999/10000", second[:4000])},
		"another total":           {v1, rest("bytes 4000-8999/9000", second[4000:9000])},
		"beyond the total":        {v1, rest("bytes 4000-13999/*", second)},
		"wrong length":            {v1, rest("bytes 4000-9999/10000", second[:10])},
		"no Content-Range":        {v1, rest("", second[4000:])},
		"shrunk to the part":      {v1, reply(416, nil, "Content-Range", "bytes */4000")},
		"shrunk to nothing":       {v1, reply(416, nil, "Content-Range", "bytes */0")},
		"bare 416":                {v1, reply(416, nil)},
	} {
		t.Run(name, func(t *testing.T) {
			j := newJob(t, hang(4000, c.before), c.after, v2)
			j.interrupt(4000)
			j.succeeds()
			j.noticed("starting again from the beginning")
			j.has("f", second)
			j.leaves("f")
		})
	}
}

func TestRangesMayOverlapOrFallShort(t *testing.T) {
	j := newJob(t, cut(4000, v1),
		reply(206, first[3000:7000], "ETag", `"1"`, "Content-Range", "bytes 3000-6999/*"), v1)
	j.succeeds()
	same(t, "Range", j.site.saw("Range"), "", "bytes=4000-", "bytes=7000-")
	same(t, "waits", j.waits, time.Second)
	j.has("f", first)
}

func TestRangeBodyMustMatchItsHeader(t *testing.T) {
	header := []string{"ETag", `"1"`, "Content-Range", "bytes 4000-9999/10000"}
	j := newJob(t, cut(4000, v1), reply(206, first[4000:8000], header...), v1)
	j.succeeds()
	j.has("f", first)

	j = newJob(t, cut(4000, v1), reply(206, first, header...))
	_ = j.fails("more than it announced")
}

func TestAnotherURLOrResourceDoesNotResume(t *testing.T) {
	twin := serve(second, `"1"`, time.Time{}) // same tag and size, other content
	t.Run("typed", func(t *testing.T) {
		j := newJob(t, hang(4000, v1), reply(404, nil), twin)
		j.interrupt(4000)
		j.URL += "?other"
		_ = j.fails("404")
		j.has("f.part", first[:4000])
		j.succeeds()
		j.noticed("another URL")
		j.has("f", second)
	})
	t.Run("redirected", func(t *testing.T) {
		j := newJob(t, redirect("/a"), cut(4000, v1), redirect("/b"), twin, redirect("/b"), twin, redirect("/b"), twin)
		j.succeeds()
		j.has("f", second)
	})
}

func TestStreamResumes(t *testing.T) {
	for name, after := range map[string]http.HandlerFunc{"by range": v1, "by skipping": ignoring("Range", v1)} {
		t.Run(name, func(t *testing.T) {
			j := newJob(t, cut(4000, v1), after)
			var out bytes.Buffer
			j.Output, j.Stdout = "-", &out
			if r := j.succeeds(); r.Path != "-" || !bytes.Equal(out.Bytes(), first) {
				t.Errorf("result = %+v, with %d bytes written", r, out.Len())
			}
		})
	}
}

func TestStreamNeverMixesVersions(t *testing.T) {
	for _, after := range []http.HandlerFunc{v2, ignoring("If-Range", v2)} {
		j := newJob(t, cut(4000, v1), after)
		var out bytes.Buffer
		j.Output, j.Stdout = "-", &out
		_ = j.fails("the file has changed on the server")
		if !bytes.Equal(out.Bytes(), first[:4000]) {
			t.Errorf("wrote %d bytes, want the first 4000", out.Len())
		}
	}
}
