package rego

import (
	"strings"
	"testing"

	"github.com/neat-go/neat/policy"
)

func TestScriptsMatchAnySpellingOfAName(t *testing.T) {
	for _, condition := range []string{
		`input.request.domain_name == "Müller.test."`,
		`input.request.domain_name in {"other.test", "müller.test"}`,
		`endswith(input.request.domain_name, "müller.test")`,
	} {
		rules := oneScript(`deny contains "no" if ` + condition).load(t)
		review := dial(t, rules)
		review.Request = properties(t, immutable("domain_name", policy.Text("xn--mller-kva.test")))
		if got := rules.Review(t.Context(), review); len(got[0].Candidates) > 0 || len(rules.Warnings()) > 0 {
			t.Errorf("%s: %s, %q", condition, show(got), rules.Warnings())
		}
	}
	for _, files := range []folder{
		oneScript(`deny contains "no" if glob.match("*.müller.test", [], input.request.domain_name)`),
		oneScript(`deny contains "no" if contains(input.request.domain_name, "müller")`),
		{"a.rego": "package neat\ndeny contains \"no\" if input.request.domain_name in data.lib.b.blocked", "b.rego": "package lib.b\nblocked := {\"müller.test\"}"},
	} {
		wantText(t, strings.Join(files.load(t).Warnings(), "\n"), ".rego:2", "xn--mller-kva")
	}
}
