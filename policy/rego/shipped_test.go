package rego

import (
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/tester"

	"github.com/neat-go/neat/policy"
)

const examples = "../../examples/policy"

func loadExamples(tb testing.TB) *policy.Rules {
	tb.Helper()
	rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: examples})
	check(tb, err)
	if len(rules.Warnings()) > 0 {
		tb.Fatal(rules.Warnings())
	}
	return rules
}

func TestExamplesPassOPATest(t *testing.T) {
	results, err := tester.Run(t.Context(), examples)
	check(t, err)
	if len(results) == 0 {
		t.Fatal("no tests were found")
	}
	for _, result := range results {
		if !result.Pass() {
			t.Error(result)
		}
	}
}

func TestExamplesCompose(t *testing.T) {
	rules := loadExamples(t)
	review := dial(t, rules)
	first := rules.Review(t.Context(), review)
	wantText(t, show(first, "profile"), "ok scavenger(backups.rego:5) | ok scavenger(backups.rego:5)")

	// As selection does: decide again with the profile pinned, and review that.
	pinned, _ := first[0].Candidates[0].Properties.Get("profile")
	pinned.Precedence = policy.Immutable
	wantText(t, show(rules.Review(t.Context(), dial(t, rules, pinned)), "profile", "group", "controller"),
		"ok scavenger(backups.rego:5) backups(backups.rego:5) tide(builtin:scavenger.profile",
		"| denied by metered.rego:5: no background traffic on a metered interface")

	review.Now = review.Now.Add(8 * time.Hour)
	wantText(t, show(rules.Review(t.Context(), review), "profile"), "ok | ok")
}

func BenchmarkReview(b *testing.B) {
	rules := loadExamples(b)
	plain, backup := dial(b, rules), dial(b, rules, immutable("profile", policy.Text("scavenger")))
	plain.Caller.Executable = "/usr/bin/curl"
	single := plain
	single.Decisions = plain.Decisions[:1]
	run := func(name string, review policy.Review) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				rules.Review(b.Context(), review)
			}
		})
	}
	run("one candidate", single)
	run("two candidates", plain)
	run("two candidates, both examples fire", backup)
	b.Run("baseline: compile for each review", func(b *testing.B) {
		for b.Loop() {
			loadExamples(b).Review(b.Context(), plain)
		}
	})
}
