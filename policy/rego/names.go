package rego

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/neat-go/neat/internal/util/hostname"
	"github.com/neat-go/neat/policy/internal/script"
)

// isUnicodeName reports whether text looks like a host name, or a suffix of one, and is not ASCII.
func isUnicodeName(text string) bool {
	return hostLike.MatchString(text) && hostname.ASCII(text) != text
}

var hostLike = regexp.MustCompile(`^\*?\.?(?:[\pL\pM\pN_-]+\.)+[\pL\pM\pN_-]+\.?$`)

// nameComparisons are the operators for which, if one operand is domain_name, the other
// must be a host name too.
var nameComparisons = []string{ast.Equal.Name, ast.Equality.Name, ast.NotEqual.Name, ast.Member.Name, ast.EndsWith.Name}

const neverUnicode = "domain_name is never Unicode, so it cannot match %.80q; if that is meant for it, write the name as %.80q"

// normalizeNames rewrites the texts that scripts compare with domain_name to its canonical
// form. Other texts that look like Unicode names only get a warning, as they may not be names.
func (b *build) normalizeNames() {
	if !slices.ContainsFunc(b.Files, func(f script.File) bool { return strings.Contains(f.Text, "domain_name") }) {
		return
	}
	for _, f := range b.Files {
		ast.WalkExprs(b.modules[f.Path], func(expr *ast.Expr) bool {
			if expr.IsCall() && slices.ContainsFunc(expr.Operands(), isDomain) {
				compares := slices.Contains(nameComparisons, expr.Operator().String())
				eachText(expr, func(term *ast.Term, text string) {
					if compares {
						term.Value = ast.String(hostname.Canonical(text))
					} else if hostname.ASCII(text) != text {
						b.warn(term.Location, neverUnicode, text, hostname.Canonical(text))
					}
				})
			}
			return false
		})
		eachText(b.modules[f.Path], func(term *ast.Term, text string) {
			if isUnicodeName(text) {
				b.warn(term.Location, neverUnicode, text, hostname.Canonical(text))
			}
		})
	}
	if data, err := ast.InterfaceToValue(b.data); err == nil {
		eachText(ast.NewTerm(data), func(_ *ast.Term, text string) {
			if isUnicodeName(text) {
				b.warn(&ast.Location{File: dataPath}, neverUnicode, text, hostname.Canonical(text))
			}
		})
	}
}

func isDomain(term *ast.Term) bool {
	ref, ok := term.Value.(ast.Ref)
	return ok && ref[len(ref)-1].Value.Compare(ast.String("domain_name")) == 0
}

// eachText visits the strings that are values, and not the steps of a reference.
func eachText[T *ast.Module | *ast.Expr | *ast.Term](within T, visit func(term *ast.Term, text string)) {
	ast.WalkTerms(within, func(term *ast.Term) bool {
		if text, ok := term.Value.(ast.String); ok {
			visit(term, string(text))
		}
		_, isRef := term.Value.(ast.Ref)
		return isRef
	})
}
