package policy

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

// choices is a file that offers n values of one key.
func choices(key string, n int) string {
	objects := make([]string, n)
	for i := range objects {
		objects[i] = fmt.Sprintf(`{%q: {"value": %d}}`, key, i)
	}
	return `{"properties": [[` + strings.Join(objects, ",") + `]]}`
}

func evaluate(tb testing.TB, files folder, request string) ([]Properties, error) {
	tb.Helper()
	requests, err := ParseRequests("request", []byte(request))
	check(tb, err)
	return files.load(tb, false).Evaluate(requests, time.Time{})
}

func TestEvaluate(t *testing.T) {
	const (
		tcp  = `{"transport": {"value": "TCP"}}`
		root = `{"uid": "r", "root": true, "properties": {"a": {"value": "root", "score": 1}}}`
	)
	for name, c := range map[string]struct {
		files         folder
		request, want string
	}{
		"lowest priority first": {
			folder{"1.policy": `{"priority": 5, "properties": {"a": {"value": "late"}}}`, "2.policy": `{"priority": "4", "properties": {"a": {"value": "early"}}}`},
			tcp, "TCP late -",
		},
		"later rules see earlier results": {
			folder{"1.policy": `{"properties": {"a": {"value": 1}}}`, "2.policy": `{"match": {"a": {"value": [1]}}, "properties": {"b": {"value": 2}}}`},
			tcp, "TCP 1 2",
		},
		"replace_matched": {
			folder{"1.profile": `{"match": {"a": {}}, "replace_matched": true, "properties": {"b": {"value": 2}}}`},
			`{"transport": {"value": "TCP"}, "a": {"value": 1, "precedence": 2}}`, "TCP - 2",
		},
		"alternatives in a request": {
			nil, `[{"transport": [{"value": "TCP"}, {"value": "UDP", "score": 1}], "a": [{"value": 1}, {"value": 2}]}]`,
			"UDP 1 -, UDP 2 -, TCP 1 -, TCP 2 -",
		},
		"duplicates": {nil, `[` + tcp + `,` + tcp + `]`, "TCP - -"},
		"a rule takes only its member of a set": {
			folder{"1.policy": deny(`"transport": {"value": "UDP"}`), "2.policy": `{"match": ` + tcp + `, "properties": {"a": {"value": 1}}}`},
			`{"transport": {"value": ["TCP", "UDP", "SCTP"]}}`, "TCP 1 -, SCTP - -",
		},
		"a ban outlives replace_matched": {
			folder{"1.profile": `{"match": {"transport": {"value": "reliable"}}, "replace_matched": true,
				"properties": [[{"transport": {"value": "SCTP", "precedence": 2}}, ` + tcp + `]]}`},
			`{"transport": {"value": "reliable", "banned": ["SCTP"]}}`, "TCP - -",
		},
		"links and extenders": {
			folder{
				"r.cib":    root,
				"link.cib": `{"link": true, "match": [{"uid": {"value": "r"}}], "properties": {"a": {"value": "link"}, "b": {"value": "link"}}}`,
				"more.cib": `{"match": [{"b": {}}], "properties": {"b": {"value": "more", "score": 1}}}`,
			},
			tcp, "TCP root more, TCP root link, TCP - -",
		},
		"a row must have every required key": {folder{"r.cib": root}, `{"transport": {"value": "TCP", "precedence": 2}}`, "TCP - -"},
		"an outcome is for its own transport": {
			folder{"r.cib": `{"root": true, "properties": {"transport": {"value": "UDP"}, "a": {"value": 1}, "__he_candidate_success": {"value": true}}}`},
			tcp, "TCP - -",
		},
		"five rows": {
			folder{"r.cib": `{"root": true, ` + choices("a", 9)[1:]}, tcp, "TCP - -, TCP 0 -, TCP 1 -, TCP 2 -, TCP 3 -",
		},
	} {
		candidates, err := evaluate(t, c.files, c.request)
		if got := show(candidates, keyTransport, "a", "b"); err != nil || got != c.want {
			t.Errorf("%s: got %s, %v, want %s", name, got, err, c.want)
		}
	}
}

func TestReply(t *testing.T) {
	for request, want := range map[string]string{
		`[]`: `[]`,
		`[{"transport": {"value": "TCP"}, "uid": {}, "so/6/nothing": {}, "SO/06/1": {"value": {"start": 1, "end": Infinity}}}]`: `[{` +
			`"so/6/1":{"evaluated":false,"precedence":1,"score":0,"value":{"start":1,"end":"inf"}},` +
			`"transport":{"evaluated":false,"precedence":1,"score":0,"value":"TCP"}}]`,
		`[{"__request_type": {"value": "pre-resolve"}, "local_endpoint": {"value": "::1@lo", "score": 2}}]`: `[{` +
			`"interface":{"evaluated":false,"precedence":1,"score":2,"value":"lo"},` +
			`"local_ip":{"evaluated":false,"precedence":1,"score":2,"value":"::1"}}]`,
	} {
		candidates, err := evaluate(t, nil, request)
		check(t, err)
		if got, err := json.Marshal(candidates); err != nil || string(got) != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestEvaluateErrors(t *testing.T) {
	for request, want := range map[string]string{
		`{}`:                                    "no transport",
		`{"local_endpoint": {"value": "eth0"}}`: "ADDRESS@INTERFACE",
		`{"transport": {"value": "TCP"}, "so/6/nothing": {"precedence": 2}}`: `request:1: so/6/nothing: this system has no`,
	} {
		_, err := evaluate(t, nil, request)
		wantError(t, err, want)
	}
}

func TestGrowthIsBounded(t *testing.T) {
	// The deny rule leaves no result, so only a count of the work can stop it.
	files := folder{"z.policy": deny("")}
	for i := range 40 {
		files[fmt.Sprintf("%02d.policy", i)] = choices(fmt.Sprint("k", i), 2)
	}
	_, err := evaluate(t, files, `{"transport": {"value": "TCP"}}`)
	wantError(t, err, "more than 2048 candidates", ".policy:1")
	_, err = files.load(t, true).Decide(query(t, ""))
	wantError(t, err, "more than 2048 candidates")
}

func TestWorkIsBounded(t *testing.T) {
	r, some := run{work: maxWork - 2}, props(t, "a=1")
	if !r.countMerge(some, some) || r.countMerge(some, some) {
		t.Errorf("the run does not stop just past the limit, at %d", r.work)
	}
	wantError(t, r.err, "more than 16777216 properties", "narrow the matches")
}
