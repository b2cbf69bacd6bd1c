package selection

import (
	"os"
	"strings"
	"testing"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/terms"
	"github.com/neat-go/neat/internal/terms/keys"
)

func TestExamplePolicies(t *testing.T) {
	files := map[string]string{}
	for _, name := range []string{"mirror_group.policy", "offsite_deadline.policy"} {
		text, err := os.ReadFile("../examples/policy/" + name)
		if err != nil {
			t.Fatal(err)
		}
		files[name] = string(text)
	}
	timed := asking(soon, "flow_size_bytes=1000")
	inWorld(t, files, func(t *testing.T, w *world) {
		w.a = now(v4a)
		for _, test := range []struct {
			host              string
			intent            Intent
			group, controller string
			weightMax         float64
		}{
			{"eu.mirror.example", Intent{}, "mirror", "", 0},
			{"eu.mirror.example", asking("group=mine"), "mine", "", 0},
			{"eu.mirror.example", asking("transport=UDP"), "", "", 0},
			{"eu.offsite.example", timed, "", "dalbe-vegas-mbc", 0.5},
			{"eu.offsite.example", Intent{}, "", "", 0},
			{"other.example", Intent{}, "", "", 0},
		} {
			explanation, err := w.Explain(t.Context(), test.host+":443", test.intent)
			if err != nil || len(explanation.Candidates) != 1 {
				t.Fatalf("%s: %v, %v", test.host, explanation, err)
			}
			c := explanation.Candidates[0]
			params := lbe.Params{}
			for property := range c.Properties.All() {
				if name, ok := strings.CutPrefix(string(property.Key), "cc/"); ok {
					params[name], _ = property.Value.Number()
				}
			}
			if c.Controller != "" {
				_, err = deadline.New(c.Controller, params, ccc.Signals{})
			}
			if group := terms.Text(c.Properties, keys.Group); err != nil || group != test.group || c.Controller != test.controller || params["weight_max"] != test.weightMax {
				t.Errorf("%+v: got group %q and %s with %v, %v", test, group, c.Controller, params, err)
			}
		}
	})
}
