package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/neat-go/neat/cib"
)

func TestSteeringRemedies(t *testing.T) {
	for _, c := range []struct {
		mptcp                cib.Answer
		managed, inUserspace bool
		want                 string
	}{
		{cib.Yes, true, true, "<nil>"},
		{cib.No, true, true, "needs MPTCP"},
		{cib.Yes, false, false, "--mptcp-path-manager as root"},
		{cib.Yes, true, false, "another network namespace"},
		{cib.Yes, false, true, "crashed"},
	} {
		if got := fmt.Sprint(checkSteering(cib.Support{Answer: c.mptcp}, c.managed, c.inUserspace)); !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
