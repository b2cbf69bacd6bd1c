package cli

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func TestDemo(t *testing.T) {
	neat(t, "demo", "--no-lab").exits(exitOK).prints("1. Intent", "2. Candidates", "3. Race", "won", "4. Transfer", "64.0 MiB over")
}

func TestDemoOnTheEmulatedLink(t *testing.T) {
	tier.System(t)
	tier.Require(t, netem.Available())
	out := neat(t, "demo").exits(exitOK).prints("5. Giving way", "idle").out.String()
	ping := func(name string) int {
		row := regexp.MustCompile(name + ` +[\d.]+ Mbit/s +(\d+) ms\n`).FindStringSubmatch(out)
		if row == nil {
			t.Fatalf("no row for %s in:\n%s", name, out)
		}
		ms, err := strconv.Atoi(row[1])
		check(t, err)
		return ms
	}
	if ping("NEAT scavenger") >= ping(`plain TCP \(Cubic\)`) {
		t.Errorf("the scavenger delays a ping no less than Cubic does:\n%s", out)
	}
}
