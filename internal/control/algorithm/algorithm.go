// Package algorithm is the list of congestion controllers that a flow can ask for by
// name. It builds them for flows and for groups.
package algorithm

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/terms/keys"
)

// None is the name that leaves congestion control to the kernel.
const None = "none"

// Names returns every name that a controller can be asked for by, with [None] last.
func Names() []string { return slices.Concat(lbe.Names(), deadline.Names(), []string{None}) }

// CheckName returns an error for a name that is not among [Names].
func CheckName(name string) error {
	if names := Names(); name != "" && !slices.Contains(names, name) {
		return fmt.Errorf("unknown congestion controller %.40q: use one of %s, or %s", name, strings.Join(names[:len(names)-1], ", "), None)
	}
	return nil
}

// An Algorithm is a controller's name and parameters. An empty name means no controller.
type Algorithm struct {
	Name   string
	Params lbe.Params
}

// String is equal for two algorithms only if their parameters are equal too.
func (a Algorithm) String() string {
	text := a.Name
	for _, name := range slices.Sorted(maps.Keys(a.Params)) {
		text += fmt.Sprintf(" %s%s=%g", keys.ParameterPrefix, name, a.Params[name])
	}
	return text
}

// KeepsDeadlines reports whether the algorithm works towards a deadline.
func (a Algorithm) KeepsDeadlines() bool { return slices.Contains(deadline.Names(), a.Name) }

// MayExceedReno reports whether the parameters could make the controller take more
// than an ordinary flow. The bounds on a deadline's weight cannot.
func (a Algorithm) MayExceedReno() bool {
	for name := range a.Params {
		if !a.KeepsDeadlines() || name != "weight_min" && name != "weight_max" {
			return true
		}
	}
	return false
}

// New builds the controller for a datapath that has the given signals.
func (a Algorithm) New(signals ccc.Signals) (lbe.Choice, error) {
	switch {
	case a.Name == coupled.Default && len(a.Params) == 0:
		return lbe.Choice{Controller: coupled.Cubic(), Name: a.Name}, nil
	case a.KeepsDeadlines():
		controller, err := deadline.New(a.Name, a.Params, signals)
		return lbe.Choice{Controller: controller, Name: a.Name}, err
	default:
		return lbe.New(a.Name, a.Params, signals)
	}
}
