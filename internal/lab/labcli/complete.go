package labcli

import (
	"context"
	"slices"
	"strings"

	"github.com/neat-go/neat/internal/cli/usage"
	"github.com/neat-go/neat/internal/lab/scenario"
	"github.com/neat-go/neat/internal/netem/meter"
)

var completions = usage.Completions{
	"lab run":     ofScenario(func(s scenario.Scenario) []string { return []string{s.Name} }),
	"--direction": usage.Fixed(scenario.Download, scenario.Upload),
	"--datapath":  usage.Fixed(scenario.Rwnd, scenario.EBPF, scenario.Pacing, scenario.Cwnd),
	"--transport": usage.Fixed(scenario.TCP, scenario.SCTPOverUDP),
	"--cc":        ofScenario(scenario.Scenario.Controllers),
	"--case":      ofScenario(func(s scenario.Scenario) []string { return usage.Strings(s.Cases) }),
	"--rival":     usage.Fixed(meter.Cubic, meter.Reno, meter.BBR),
	"--peer":      usage.Fixed(meter.Cubic, meter.Reno, meter.BBR),
}

// ofScenario takes the words from the scenario on the command line, or from all
// scenarios if the line names none yet.
func ofScenario(words func(scenario.Scenario) []string) usage.Words {
	return func(_ context.Context, args []string) (all []string) {
		for _, s := range scenario.List() {
			if len(args) == 0 || strings.EqualFold(args[0], s.Name) {
				all = append(all, words(s)...)
			}
		}
		return slices.Compact(slices.Sorted(slices.Values(all)))
	}
}
