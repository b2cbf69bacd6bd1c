package main

import (
	"os"
	"strings"
	"testing"
)

func TestFindsWhatOnlyOnePlatformLacks(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"go.mod":      "module example.com/m\n",
		"m.go":        "package m\n",
		"m_linux.go":  "package m\nfunc pace() {}\n",
		"m_darwin.go": "package m\nfunc pace(int) {}\n",
		"m_test.go":   "package m\nfunc use() { pace() }\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for system, want := range map[string]string{"linux": "", "darwin": "not enough arguments"} {
		t.Setenv("GOOS", system)
		if err := run([]string{"."}); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", system, err, want)
		}
	}
}
