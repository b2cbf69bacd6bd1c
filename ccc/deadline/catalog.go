package deadline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
)

// Default names the controller of a flow that has a deadline.
const Default = "deadline"

// The bounds of the weight, which every variant has.
const (
	weightMin = "weight_min"
	weightMax = "weight_max"
)

// weightBounds returns the parameters for those bounds, with a default for the lower.
func weightBounds(defaultMin float64) []lbe.Parameter {
	return []lbe.Parameter{
		{Name: weightMin, Default: defaultMin, Min: 0, Max: 1},
		{Name: weightMax, Default: 1, Min: 0.01, Max: 1},
	}
}

// A variant is an entry of the catalog.
type variant struct {
	name       string
	parameters []lbe.Parameter
	// build gets a value for each parameter.
	build func(lbe.Params, ccc.Signals) (Controller, error)
}

var catalog = append([]variant{defaultVariant}, dalbeVariants...)

// Names returns the names of all variants, with [Default] first.
func Names() []string {
	names := make([]string, len(catalog))
	for i, v := range catalog {
		names[i] = v.name
	}
	return names
}

// New returns a controller for a datapath that has the given signals. It fails for
// an unknown name or parameter, and for a value out of range.
func New(name string, params lbe.Params, signals ccc.Signals) (Controller, error) {
	i := slices.Index(Names(), name)
	if i < 0 {
		return nil, fmt.Errorf("unknown deadline controller %.40q: use one of %s", name, strings.Join(Names(), ", "))
	}
	values, err := params.Resolve(name, catalog[i].parameters, weightMin, weightMax)
	if err != nil {
		return nil, err
	}
	return catalog[i].build(values, signals)
}
