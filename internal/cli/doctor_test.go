package cli

import (
	"encoding/json"
	"testing"

	"github.com/neat-go/neat/cib"
)

func TestDoctor(t *testing.T) {
	var d diagnosis
	check(t, json.Unmarshal([]byte(neat(t, "doctor", "--json").exits(exitOK).out.String()), &d))
	if len(d.Findings) == 0 || len(d.Interfaces) == 0 {
		t.Errorf("the diagnosis is empty: %+v", d)
	}
	for _, f := range d.Findings {
		if f.Works == cib.No && f.Remedy == "" {
			t.Errorf("%s does not work, and has no remedy", f.Name)
		}
	}
	folder := t.TempDir()
	write(t, folder, "a.policy", "{}")
	neat(t, "doctor", "--policy-dir", folder).exits(exitOK).prints(folder+" (1)", "INTERFACE", "neat run")
	write(t, folder, "b.policy", "{")
	neat(t, "doctor", "--policy-dir", folder).exits(exitFailure, "mended").prints("b.policy:1:")
}
