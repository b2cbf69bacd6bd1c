package rego

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// capabilities are OPA's, less the built-in functions that we refuse.
var capabilities = sync.OnceValue(func() *ast.Capabilities {
	c := ast.CapabilitiesForThisVersion()
	c.AllowNet = []string{}
	c.Builtins = slices.DeleteFunc(c.Builtins, func(b *ast.Builtin) bool { return refusal(b) != "" })
	return c
})

// refusal says why scripts may not call b, or is empty if they may.
func refusal(b *ast.Builtin) string {
	switch name := b.Name; {
	case name == "time.now_ns":
		return "use input.time"
	case b.Nondeterministic, strings.HasPrefix(name, "crypto.x509.parse_and_verify"):
		return "a decision may depend only on input and data"
	case name == "strings.render_template", name == "graph.reachable_paths", name == "rego.parse_module",
		strings.HasPrefix(name, "graphql."):
		return "the time limit could not stop it"
	default:
		return ""
	}
}

// maxResultSize is how many members or bits one call of a built-in function may produce.
// Without it, a call with short operands could fill the memory within the time limit.
const maxResultSize = 1 << 16

// resultSizes compute how much a call would produce. They leave invalid operands for
// OPA to report.
var resultSizes = map[string]func(operands []*ast.Term) float64{
	"numbers.range":      func(o []*ast.Term) float64 { return math.Abs(numberOf(o[1])-numberOf(o[0])) + 1 },
	"numbers.range_step": func(o []*ast.Term) float64 { return math.Abs(numberOf(o[1])-numberOf(o[0])) / max(numberOf(o[2]), 1) },
	"bits.lsh":           func(o []*ast.Term) float64 { return numberOf(o[1]) },
	"net.cidr_expand": func(o []*ast.Term) float64 {
		text, _ := o[0].Value.(ast.String)
		prefix, err := netip.ParsePrefix(string(text))
		if err != nil {
			return math.Inf(1) // OPA reads some spellings that netip does not
		}
		return math.Exp2(float64(prefix.Addr().BitLen() - prefix.Bits()))
	},
}

func numberOf(term *ast.Term) float64 {
	number, isNumber := term.Value.(ast.Number)
	if !isNumber {
		return 0
	}
	if value, ok := number.Float64(); ok {
		return value
	}
	return math.Inf(1)
}

// OPA lets a query add functions but not replace them, and replacing them for
// the whole process would affect its other users. So the bounded ones have
// names of their own, and calls are redirected.
const boundedPrefix = "__neat_bounded__."

var boundedBuiltins = func() map[string]*topdown.Builtin {
	builtins := map[string]*topdown.Builtin{}
	for name, size := range resultSizes {
		declaration, call := *ast.BuiltinMap[name], topdown.GetBuiltin(name)
		declaration.Name = boundedPrefix + name
		builtins[declaration.Name] = &topdown.Builtin{
			Decl: &declaration,
			Func: func(ctx topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
				if n := size(operands); n > maxResultSize || math.IsNaN(n) {
					return topdown.Halt{Err: &topdown.Error{Code: topdown.BuiltinErr, Location: ctx.Location, Message: fmt.Sprintf(
						"%s needs valid operands that make at most %d items; compare with the ends instead", name, maxResultSize)}}
				}
				return call(ctx, operands, yield)
			},
		}
	}
	return builtins
}()

// boundedCapabilities are for scripts that have been through [boundCalls].
func boundedCapabilities() *ast.Capabilities {
	c := *capabilities()
	c.Builtins = slices.Clone(c.Builtins)
	for _, builtin := range boundedBuiltins {
		c.Builtins = append(c.Builtins, builtin.Decl)
	}
	return &c
}

// boundCalls redirects the calls of module to the bounded functions.
func boundCalls(module *ast.Module) {
	redirect := func(call []*ast.Term) {
		if bounded := boundedBuiltins[boundedPrefix+call[0].String()]; bounded != nil {
			call[0] = ast.NewTerm(bounded.Decl.Ref()).SetLocation(call[0].Location)
		}
	}
	ast.NewGenericVisitor(func(node any) bool {
		switch node := node.(type) {
		case ast.Call:
			redirect(node)
		case *ast.Expr:
			if node.IsCall() {
				redirect(node.Terms.([]*ast.Term))
			}
		}
		return false
	}).Walk(module)
}
