package steer

import (
	"fmt"
	"slices"
	"strings"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
)

// Controllers returns every name that a controller can be asked for by, [None] last.
func Controllers() []string { return slices.Concat(lbe.Names(), deadline.Names(), []string{None}) }

// CheckController returns an error for a name that is not among [Controllers].
func CheckController(name string) error {
	if names := Controllers(); name != "" && !slices.Contains(names, name) {
		return fmt.Errorf("unknown congestion controller %.40q: use one of %s, or %s", name, strings.Join(names[:len(names)-1], ", "), None)
	}
	return nil
}

func knowsDeadlines(controller string) bool { return slices.Contains(deadline.Names(), controller) }

func (r Request) build(signals ccc.Signals) (lbe.Choice, error) {
	switch {
	case r.Controller == coupled.Default && len(r.Params) == 0:
		return lbe.Choice{Controller: coupled.Cubic(), Name: r.Controller}, nil
	case knowsDeadlines(r.Controller):
		controller, err := deadline.New(r.Controller, r.Params, signals)
		return lbe.Choice{Controller: controller, Name: r.Controller}, err
	default:
		return lbe.New(r.Controller, r.Params, signals)
	}
}

// driver builds the controller for a datapath with the given signals. That of a
// group counts on no more than it needs: the next member's datapath may be another.
func (r Request) driver(signals ccc.Signals) (lbe.Choice, error) {
	if r.Group == "" {
		return r.build(signals)
	}
	if plain, err := r.build(ccc.Signals{Receiver: signals.Receiver}); err == nil {
		return plain, nil
	}
	return r.build(signals)
}

// bold reports whether parameters could make the controller take more than an
// ordinary flow. The bounds of a deadline's weight cannot.
func (r Request) bold() bool {
	for name := range r.Params {
		if !knowsDeadlines(r.Controller) || name != "weight_min" && name != "weight_max" {
			return true
		}
	}
	return false
}

func (r Request) sender(ebpf, timestamps bool) (lbe.Choice, error) {
	signals, _ := ccc.Plan{EBPF: ebpf}.Signals(timestamps)
	return r.driver(signals)
}

// receiver asks for the probe only if the algorithm would miss it.
func (r Request) receiver(timestamps bool) (_ lbe.Choice, probe bool, _ error) {
	_, signals := ccc.Plan{}.Signals(timestamps)
	plain, err := r.build(signals)
	if err == nil && (len(plain.Substitutes) == 0 || r.Group != "") {
		return plain, false, nil
	}
	if !timestamps || r.ownEBPF() != nil {
		if err != nil && !timestamps {
			err = fmt.Errorf("the connection has no TCP timestamps, and %w", err)
		}
		return plain, false, err
	}
	_, signals = ccc.Plan{Probe: true}.Signals(timestamps)
	probed, err := r.build(signals)
	return probed, true, err
}
