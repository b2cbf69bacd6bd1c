// Tablei simulates Table I of "A Framework for Less than Best Effort Congestion
// Control with Soft Deadlines" with each deadline controller. It prints a
// Markdown table, and can draw a plot for each load:
//
//	go run ./internal/sim/tablei -out docs/plots
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/internal/lab/plot"
)

// loads are the paper's two, and one that a fair share cannot carry in time.
var loads = []float64{0.1, 0.3, 0.6}

type options struct {
	out, controller string
	seed            uint64
}

func main() {
	var o options
	flag.StringVar(&o.out, "out", "", "write the plots into this `folder`")
	flag.StringVar(&o.controller, "cc", "", "run only the controller of this `name`")
	flag.Uint64Var(&o.seed, "seed", 1, "decides the background traffic")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := report(os.Stdout, tableI(paperLink, time.Second), o); err != nil {
		fmt.Fprintln(os.Stderr, "tablei:", err)
		os.Exit(1)
	}
}

func report(w io.Writer, e experiment, o options) error {
	names := deadline.Names()
	if o.controller != "" {
		if !slices.Contains(names, o.controller) {
			return fmt.Errorf("unknown controller %.40q: use one of %s", o.controller, strings.Join(names, ", "))
		}
		names = []string{o.controller}
	}
	if o.out != "" {
		if err := os.MkdirAll(o.out, 0o755); err != nil {
			return err
		}
	}
	fmt.Fprintln(w, heading)
	for _, load := range loads {
		var charts []plot.Chart
		for _, t := range trials(names, load) {
			got, err := e.run(t, o.seed)
			if err != nil {
				return err
			}
			fmt.Fprintln(w, got.row())
			charts = append(charts, got.chart())
		}
		if o.out != "" {
			name := fmt.Sprintf("da-lbe-%.0f.svg", 100*load)
			if err := os.WriteFile(filepath.Join(o.out, name), plot.SVG(charts), 0o644); err != nil {
				return err
			}
		}
	}
	return nil
}

// trials adds the paper's comparison of its Figure 4, with and without the limit.
func trials(names []string, load float64) (list []trial) {
	for _, name := range names {
		list = append(list, trial{controller: name, load: load})
	}
	if limited := "dalbe-phantom-mbc"; load == loads[0] && slices.Contains(names, limited) {
		list = append(list, trial{controller: limited, load: load, unlimited: true})
	}
	return list
}
