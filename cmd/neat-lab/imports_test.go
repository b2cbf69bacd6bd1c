package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/neat-go/neat/"

func TestProductDoesNotLinkTheLab(t *testing.T) {
	toolsOnly := []string{"internal/lab", "internal/sim", "internal/testtool"}
	for root, forbidden := range map[string][]string{
		"cmd/neat":  append([]string{"internal/daemon"}, toolsOnly...),
		"cmd/neatd": append([]string{"internal/netem"}, toolsOnly...),
		"api":       append([]string{"internal/daemon", "internal/netem"}, toolsOnly...),
	} {
		out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", module+root).Output()
		linked := strings.Fields(string(out))
		if err != nil || !slices.Contains(linked, module+"policy") {
			t.Fatalf("go list -deps %s: %v:\n%s", root, err, out)
		}
		for _, path := range linked {
			if slices.ContainsFunc(forbidden, func(folder string) bool { return strings.HasPrefix(path+"/", module+folder+"/") }) {
				t.Errorf("%s links %s", root, path)
			}
		}
	}
}
