package cli

import (
	"context"
	"slices"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/engine"
)

// A serviceTable says which service works on which transport on this host, whatever its policy.
type serviceTable []serviceReport

type serviceReport struct {
	Service   string        `json:"service"`
	Transport api.Transport `json:"transport"`
	Works     cib.Answer    `json:"works"`
	Remedy    string        `json:"remedy,omitempty"`
}

// examineServices counts on the daemon's help, unless a policy folder rules the daemon out.
func examineServices(ctx context.Context, policyDir string) (table serviceTable, _ error) {
	var daemon engine.Session
	if policyDir == "" {
		if daemon, _ = engine.OpenSession(ctx); daemon.Client != nil { // each command reports that error by itself
			defer daemon.Close()
		}
	}
	all, err := engine.Services(ctx, daemon)
	for _, support := range all {
		f := findingOf("", "", support.Refusal)
		table = append(table, serviceReport{support.Service, support.Transport, f.Works, f.Remedy})
	}
	return table, err
}

func (t serviceTable) print(p page) {
	heading := []string{"SERVICE ON THIS HOST"}
	for _, transport := range engine.Transports {
		heading = append(heading, string(transport.Name()))
	}
	p.row(heading...)
	for service := range slices.Chunk(t, len(engine.Transports)) {
		row := []string{service[0].Service}
		for _, cell := range service {
			row = append(row, string(cell.Works))
		}
		p.row(row...)
	}
}
