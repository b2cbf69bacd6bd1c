package rego

import (
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
)

// The results are built directly: on a busy machine, a script that makes so many could
// reach the time limit first.
func TestResultsAreBounded(t *testing.T) {
	results := ast.NewSet()
	for i := range maxEffects + 1 {
		results.Add(ast.IntNumberTerm(i))
	}
	if _, failure := new(program).effects(ast.NewArray(ast.NewTerm(results)), 1); failure == nil || !strings.Contains(failure.Cause, "more than 16384 results") {
		t.Errorf("got %+v", failure)
	}
}
