package policy

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// referenceDir holds answers recorded from the original policy manager. They
// are not part of the repository.
const referenceDir = "../../shared/neat-reference"

func reference(tb testing.TB, elements ...string) string {
	tb.Helper()
	if _, err := os.Stat(referenceDir); err != nil {
		tb.Skip("the recorded answers of the original NEAT are not beside the checkout")
	}
	return filepath.Join(referenceDir, filepath.Join(elements...))
}

func readJSON(tb testing.TB, path string, into any) {
	tb.Helper()
	data, err := os.ReadFile(path)
	check(tb, err)
	check(tb, json.Unmarshal(data, into))
}

// generic returns v as encoding/json would read it back.
func generic[T any](tb testing.TB, v any) T {
	tb.Helper()
	data, err := json.Marshal(v)
	check(tb, err)
	var result T
	check(tb, json.Unmarshal(data, &result))
	return result
}

func TestReferenceCases(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the answers hold Linux's socket option numbers")
	}
	// These are the cases where the original has a bug, with our answer: each
	// candidate's transport, and whether a success is on record.
	corrected := map[string]string{
		"quirk-banned":       "TCP -",
		"quirk-set-narrowed": "TCP -, SCTP -",
		"quirk-he-cache":     "TCP true, SCTP -, TCP -, SCTP/UDP -",
	}
	paths, err := filepath.Glob(reference(t, "cases", "*.json"))
	check(t, err)
	for _, path := range paths {
		var c struct {
			Name, Config, Compare string
			Request               json.RawMessage
			Candidates            []any
			Scores                [][2]float64
		}
		readJSON(t, path, &c)
		t.Run(c.Name, func(t *testing.T) {
			config := reference(t, "config", c.Config)
			rules, err := Load(Sources{PolicyDir: filepath.Join(config, "pib"), CIBDir: filepath.Join(config, "cib")})
			check(t, err)
			requests, err := ParseRequests("request", c.Request)
			check(t, err)
			candidates, err := rules.Evaluate(requests, time.Time{})
			check(t, err)

			if want, ok := corrected[c.Name]; ok {
				if got := show(candidates, keyTransport, keyOutcome); got != want {
					t.Errorf("got %s, want %s", got, want)
				}
				return
			}
			got := generic[[]any](t, candidates)
			if c.Compare == "ties-unordered" {
				byText := func(a, b any) int {
					return strings.Compare(string(generic[json.RawMessage](t, a)), string(generic[json.RawMessage](t, b)))
				}
				slices.SortFunc(got, byText)
				slices.SortFunc(c.Candidates, byText)
			}
			if !reflect.DeepEqual(got, c.Candidates) {
				t.Fatalf("got  %v\nwant %v", got, c.Candidates)
			}
			for i, want := range c.Scores {
				if got := candidates[i].Score(); got != (Score{want[0], want[1]}) {
					t.Errorf("candidate %d scores %v, want %v", i, got, want)
				}
			}
		})
	}
}

func TestReferenceMerges(t *testing.T) {
	corrected := map[string]string{
		`[20,50]`:   `"conflict"`, // an empty overlap is no overlap
		`[5]`:       `{"evaluated":true,"precedence":2,"score":0,"value":5}`,
		`["a","b"]`: `{"evaluated":true,"precedence":1,"score":0,"value":["a","b"]}`, // the original crashes
	}
	var cases []struct{ Existing, Incoming, Result any }
	readJSON(t, reference(t, "merge-cases.json"), &cases)
	for _, c := range cases {
		text := func(v any) string { return string(generic[json.RawMessage](t, v)) }
		want := c.Result
		if result, ok := corrected[text(generic[struct{ Value any }](t, c.Incoming).Value)]; ok {
			want = generic[any](t, json.RawMessage(result))
		}
		merged, err := merge(props(t, "k="+text(c.Existing)), props(t, "k="+text(c.Incoming)))
		if _, conflict := want.(string); conflict != (err != nil) {
			t.Errorf("%v + %v: error %v, want %v", c.Existing, c.Incoming, err, want)
		} else if got := generic[map[string]any](t, merged)["k"]; !conflict && !reflect.DeepEqual(got, want) {
			t.Errorf("%v + %v = %v, want %v", c.Existing, c.Incoming, got, want)
		}
	}
}

func TestBuiltinWithOriginalFiles(t *testing.T) {
	config := reference(t, "config", "multihomed")
	rules, err := Load(Sources{Builtin: true, PolicyDir: filepath.Join(config, "pib"), CIBDir: filepath.Join(config, "cib")})
	check(t, err)
	for intent, want := range map[string]string{
		"":                                   "SCTP 0, TCP 0, SCTP/UDP 0",
		"profile=scavenger transport=TCP":    "TCP 1",
		"profile=bulk security=true":         "MPTCP 10, SCTP 10, TCP 10, SCTP/UDP 10",
		"transport=MPTCP":                    "MPTCP 0",
		"transport=UDP interface=wlan0":      "",
		"transport=TCP flow_size_bytes=1e10": "TCP 0",
	} {
		if got := decide(t, rules, intent).show(keyTransport, "dscp_value"); got != want {
			t.Errorf("%s: got %s, want %s", intent, got, want)
		}
	}
}
