package cli

import (
	"strings"
	"testing"
)

func TestWhichCommandLinesGoToTheLab(t *testing.T) {
	for line, want := range map[string]bool{
		"lab":                          true,
		"lab run scavenger --seed 2":   true,
		"--seed=2 lab run scavenger":   true,
		"help lab run":                 true,
		"__complete lab ":              true,
		"__completeNoDesc lab run --c": true,
		"__complete help lab r":        true,
		"__complete lab":               false,
		"help":                         false,
		"run -- make lab":              false,
		"send lab 127.0.0.1:1":         false,
		"help policy lab":              false,
	} {
		if got := isForLab(strings.Split(line, " ")); got != want {
			t.Errorf("%q: got %v, want %v", line, got, want)
		}
	}
}
