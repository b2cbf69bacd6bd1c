package lbe

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Params change an algorithm's parameters, by name.
type Params map[string]float64

func (p Params) duration(name string) time.Duration {
	return time.Duration(math.Round(p[name] * float64(time.Millisecond)))
}

// A Parameter is a number that tunes an algorithm.
type Parameter struct {
	// Name ends with the unit, if there is one.
	Name string
	// Min and Max are themselves allowed.
	Default, Min, Max float64
	// Whole rules out fractions.
	Whole bool
}

// String gives the name, the range and the default.
func (p Parameter) String() string {
	return fmt.Sprintf("%s (%s to %s, default %s)", p.Name, decimal(p.Min), decimal(p.Max), decimal(p.Default))
}

func decimal(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }

func (p Parameter) allows(v float64) bool {
	return v >= p.Min && v <= p.Max && (!p.Whole || v == math.Trunc(v))
}

// Resolve checks the values against the parameters of the named algorithm, and returns them
// with the defaults of the rest. The values of the parameters named by ascending must not
// decrease in that order.
func (p Params) Resolve(algorithm string, parameters []Parameter, ascending ...string) (Params, error) {
	values := make(Params, len(parameters))
	for _, parameter := range parameters {
		v, ok := p[parameter.Name]
		if !ok {
			v = parameter.Default
		}
		if !parameter.allows(v) {
			kind := "a number"
			if parameter.Whole {
				kind = "a whole number"
			}
			return nil, fmt.Errorf("%s cannot have %s=%v: use %s from %s to %s", algorithm, parameter.Name, v, kind, decimal(parameter.Min), decimal(parameter.Max))
		}
		values[parameter.Name] = v
	}
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if _, known := values[name]; !known {
			valid := make([]string, len(parameters))
			for i, parameter := range parameters {
				valid[i] = parameter.String()
			}
			return nil, fmt.Errorf("%s has no parameter %.40q: use %s", algorithm, name, strings.Join(valid, ", "))
		}
	}
	for i := 1; i < len(ascending); i++ {
		if low, high := ascending[i-1], ascending[i]; values[low] > values[high] {
			return nil, fmt.Errorf("%s cannot have %s=%v above %s=%v: lower the first or raise the second", algorithm, low, values[low], high, values[high])
		}
	}
	return values, nil
}

func (a *algorithm) resolve(given Params) (Params, error) {
	return given.Resolve(a.name, a.parameters, a.ascending...)
}
