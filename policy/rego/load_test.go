package rego

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/neat-go/neat/policy"
)

var wrongScripts = map[string]string{
	"":                                   "a.rego: the file is empty",
	"package neat\n\ndeny[x] {":          "a.rego:3:",
	"package main\ndeny contains 1":      "a.rego:1:1: package main would never run",
	"package neat_policy":                "would never run",
	"package lib.x\ndeny contains \"x\"": "a.rego:2:1: deny has no effect in a library",
	"package neat\ndenny contains \"x\"": "a.rego:2:1: nothing uses the rule denny; did you mean deny?",
	"package neat\nDeny contains \"x\"":  "did you mean deny?",
	"package neat\nblock if true":        "nothing uses the rule block",
	"package neat\ndefault allow := false\nset contains {\"a\": 1}":             "nothing uses the rule allow",
	"package neat\nblock contains 1\nset contains {\"a\": 1}":                   "nothing uses the rule block",
	"package neat\ndeny if true":                                                "a.rego:2:1: deny must be a set of results",
	"package neat\ndeny.x contains \"x\"":                                       "deny must be a set of results",
	"package neat\ndeny contains true":                                          "true must be like",
	"package neat\ndeny contains \" \"":                                         "a text that says why",
	"package neat\ndeny contains {\"candidate\": 0}":                            "must be like",
	"package neat\ndeny contains {\"msg\": input.time.date}":                    `unknown key "msg"`,
	"package neat\nrescore contains {\"by\": 1}":                                `needs a "candidate"`,
	"package neat\nrescore contains {\"by\": 1e13, \"candidate\": 0}":           "a number between",
	"package neat\nrescore contains {\"by\": 1, \"candidate\": -1}":             "an index",
	"package neat\nset contains {\"Remote_IP\": input.time.date}":               "remote_ip describes the candidate",
	"package neat\nset contains {\"metered\": false}":                           "metered describes the candidate",
	"package neat\nset contains {\"profil\": \"bulk\"}":                         `did you mean "profile"?`,
	"package neat\nset contains {\"candidates\": 0, \"a\": 1}":                  `did you mean "candidate"?`,
	"package neat\nset contains {\"group\": null}":                              "must be a text, a number or a boolean",
	"package neat\nset contains {\"so/IPPROTO_TCP/TCP_NODELY\": 1}":             "did you mean TCP_NODELAY?",
	"package neat\ndeny contains \"x\" if input.caler.uid == 0":                 "undefined ref: input.caler.uid; the choices there are",
	"package neat\ndeny contains \"x\" if input.caller.uid == \"0\"":            "a.rego:2:22: match error",
	"package neat\ndeny contains \"x\" if startwith(\"a\", \"b\")":              "undefined function startwith",
	"package neat\ndeny contains \"x\" if http.send({})":                        "a.rego:2:22: http.send is not allowed",
	"package neat\ndeny contains \"x\" if net.lookup_ip_addr(\"localhost\")":    "net.lookup_ip_addr is not allowed",
	"package neat\ndeny contains \"x\" if opa.runtime().env":                    "opa.runtime is not allowed",
	"package neat\ndeny contains \"x\" if rand.intn(\"a\", 2) == 1":             "rand.intn is not allowed",
	"package neat\ndeny contains \"x\" if time.now_ns() > 0":                    "use input.time",
	"package neat\nf(x) := x\ndeny contains \"x\" if f({}) with f as http.send": "a.rego:3:",
	"package neat\n#" + strings.Repeat("x", 1<<20):                              "larger than 1 MiB",
}

func TestWrongScriptsAreRefused(t *testing.T) {
	for text, want := range wrongScripts {
		_, err := policy.LintFile("a.rego", []byte(text))
		if _, ok := errors.AsType[*policy.FileError](err); !ok {
			t.Errorf("%.80q: got %v, want a FileError", text, err)
		}
		wantText(t, err, want)
		_, err = policy.Load(folder{"a.rego": text}.sources(t))
		wantText(t, err, want)
	}
}

func TestWarnings(t *testing.T) {
	rules := folder{
		"a.rego": "package neat.a\nspare := 1\ndeny contains \"x\" if data.lib.gone.yes\ntest_a if true",
		"b.rego": "package neat.b",
	}.load(t)
	if len(rules.Warnings()) != 3 {
		t.Errorf("got %q, want three", rules.Warnings())
	}
	wantText(t, rules.Warnings(), "a.rego:2:1: nothing uses the rule spare", "a.rego:3:1: data.lib.gone.yes is undefined", "b.rego:1:1: the file has no rule")
}

func TestFilesCompose(t *testing.T) {
	user := "package neat\nimport data.lib.users\nset contains {\"group\": \"people\"} if users.human(input.caller.uid)"
	library := "package lib.users\nhuman(uid) if uid >= 1000"
	rules := folder{
		"a.rego": user, "users.rego": library, "a_test.rego": "not even Rego",
		"b.rego": "package neat\n\nset contains {\"team\": \"b\"}",
		"c.rego": "package neat.c\ndeny contains {\"candidate\": 1, \"reason\": \"c\"} if count(data.neat.set) == 2",
	}.load(t)
	wantText(t, show(rules.Review(t.Context(), dial(t, rules)), "group", "team"), "ok people(a.rego:3) b(b.rego:3) | denied by c.rego:2: c")
	if !rules.Scripted() || len(rules.Warnings()) > 0 || strings.Contains(strings.Join(rules.Files(), " "), "a_test.rego") {
		t.Errorf("files %q, warnings %q", rules.Files(), rules.Warnings())
	}

	// A library can be stored before its user, and each can be checked alone.
	alone := folder{"users.rego": library}.load(t)
	wantText(t, show(alone.Review(t.Context(), dial(t, alone))), "ok | ok")
	warnings, err := policy.LintFile("a.rego", []byte(user))
	check(t, err)
	wantText(t, warnings, "checked only in part: data.lib.users.human")
	_, err = policy.Load(folder{"a.rego": user}.sources(t))
	wantText(t, err, "a.rego:3:", "undefined function data.lib.users.human")
}

func TestEncodings(t *testing.T) {
	clean := "package neat\n\n# é\ndeny contains concat(\"+\", split(`é\nb`, \"\\n\"))\n"
	windows := "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n")
	inUTF16 := func(order binary.AppendByteOrder) (data []byte) {
		for _, unit := range utf16.Encode([]rune(windows)) {
			data = order.AppendUint16(data, unit)
		}
		return data
	}
	for _, text := range []string{clean, windows, strings.ReplaceAll(clean, "\n", "\r"), string(inUTF16(binary.LittleEndian)), string(inUTF16(binary.BigEndian))} {
		rules := folder{"A.REGO": text}.load(t)
		wantText(t, show(rules.Review(t.Context(), dial(t, rules))), "denied by A.REGO:4: é+b |")
	}
}

func TestBundleJoinsTheFolder(t *testing.T) {
	sources := oneScript(`set contains {"group": data.fleet.group}`).sources(t)
	sources.Bundle = &policy.Bundle{
		Data: []byte(`{"fleet": {"group": "g", "banned": {"wwan0": true}}}`),
		Scripts: map[string][]byte{
			"x/a_test.rego": []byte("package other"),
			"x/a.rego":      []byte("package neat\ndeny contains {\"candidate\": i, \"reason\": \"no\"} if data.fleet.banned[input.candidates[i].interface]"),
		},
	}
	rules, err := policy.Load(sources)
	check(t, err)
	wantText(t, show(rules.Review(t.Context(), dial(t, rules)), "group"), "ok g(a.rego:2) | denied by bundle:x/a.rego:2: no")
	if !slices.Contains(rules.Files(), "bundle:x/a.rego") || len(rules.Warnings()) > 0 {
		t.Errorf("files %q, warnings %q", rules.Files(), rules.Warnings())
	}
	for data, want := range map[string]string{`[]`: "must be a JSON object", `{"neat": {"deny": []}}`: "conflicting rule", `{"neat": 1}`: "conflicting rule"} {
		sources.Bundle.Data = []byte(data)
		_, err := policy.Load(sources)
		wantText(t, err, want)
	}
}

func FuzzScript(f *testing.F) {
	for text := range wrongScripts {
		if len(text) < 1000 {
			f.Add(text)
		}
	}
	f.Add("package neat\nset contains {\"candidate\": i, \"a\": c.mtu} if some i, c in input.candidates")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: dir, Overlay: map[string][]byte{"a.rego": []byte(text)}})
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x1b\r\x00") {
				t.Fatalf("unsafe for a terminal: %q", err)
			}
			return
		}
		for _, d := range rules.Review(t.Context(), dial(t, rules)) {
			if len(d.Candidates)+len(d.Dropped) != 1 {
				t.Fatalf("one candidate became %+v", d)
			}
		}
	})
}
