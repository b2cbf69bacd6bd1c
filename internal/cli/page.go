package cli

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

// A page prints lines and aligned rows. It replaces control characters, so any text is
// safe on a terminal. flush returns the errors of writing.
type page struct{ out *tabwriter.Writer }

func newPage(out io.Writer) page { return page{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)} }

func (p page) linef(format string, args ...any) { p.row(fmt.Sprintf(format, args...)) }

// row aligns its cells with those of the rows around it. An empty first cell indents.
func (p page) row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = progress.Printable(cell)
	}
	_, _ = io.WriteString(p.out, strings.TrimRight(strings.Join(safe, "\t"), "\t")+"\n")
}

func (p page) flush() error { return p.out.Flush() }

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
