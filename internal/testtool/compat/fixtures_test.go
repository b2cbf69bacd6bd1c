package compat_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/lab/scenario"
	"github.com/neat-go/neat/policy"
	_ "github.com/neat-go/neat/policy/rego" // The folder has a script.
)

func readFile(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return data
}

func TestReleasedPolicyFolderGivesTheSameAnswers(t *testing.T) {
	rules, err := policy.Load(policy.Sources{PolicyDir: "testdata/policy", CIBDir: "testdata/policy"})
	check(t, err)
	requests, err := policy.ParseRequests("request.json", readFile(t, "testdata/request.json"))
	check(t, err)
	candidates, err := rules.Evaluate(requests, time.Now())
	check(t, err)
	got, err := json.Marshal(candidates)
	check(t, err)
	if want := readFile(t, "testdata/candidates.json"); !reflect.DeepEqual(decode[any](t, got), decode[any](t, want)) {
		t.Errorf("got  %s\nwant %s", got, want)
	}

	decision, err := rules.Decide(policy.Query{Requests: requests})
	check(t, err)
	review := func(uid int) policy.Decision {
		return rules.Review(t.Context(), policy.Review{
			Request: requests[0], Caller: policy.Caller{UID: uid}, Decisions: []policy.Decision{decision},
		})[0]
	}
	if allowed := review(1000); len(allowed.Candidates) == 0 {
		t.Errorf("the script denied user 1000: %v", allowed.Dropped)
	}
	denied := review(1001)
	if len(denied.Candidates) > 0 || !strings.Contains(denied.Dropped[len(denied.Dropped)-1].Reason, "guests may not dial") {
		t.Errorf("the script did not deny user 1001: %+v", denied)
	}
}

// No command reads a lab result, but other people's tools do. So today's type must
// write each field of a released result under the same name.
func TestReleasedLabResultKeepsEveryField(t *testing.T) {
	stored := readFile(t, "testdata/lab-result.json")
	result := decode[scenario.Result](t, stored)
	if result.Format != scenario.Format {
		t.Errorf("the release wrote format %d, and today's lab writes %d", result.Format, scenario.Format)
	}
	written, err := json.Marshal(result)
	check(t, err)
	for _, lost := range lostFields("result", decode[any](t, stored), decode[any](t, written), sameValue) {
		t.Error(lost)
	}
}
