package algorithm

import (
	"testing"

	"github.com/neat-go/neat/ccc/coupled"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
)

func TestOnlySomeParametersMayExceedReno(t *testing.T) {
	for _, c := range []struct {
		controller, parameter string
		want                  bool
	}{
		{lbe.Default, "", false}, {coupled.Default, "", false}, {deadline.Default, "", false}, {deadline.Default, "weight_max", false},
		{lbe.Default, "target_ms", true}, {"dalbe-vegas-mbc", "alpha_segments", true},
	} {
		a := Algorithm{Name: c.controller}
		if c.parameter != "" {
			a.Params = lbe.Params{c.parameter: 1}
		}
		if a.MayExceedReno() != c.want {
			t.Errorf("%+v", c)
		}
	}
}
