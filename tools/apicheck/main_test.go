package main

import (
	"maps"
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

// sources are the files of a module, by path.
type sources map[string]string

func (s sources) write(t *testing.T) string {
	t.Helper()
	files := fstest.MapFS{"go.mod": {Data: []byte("module m\ngo 1.26\n")}}
	for path, text := range s {
		if text != "" {
			files[path] = &fstest.MapFile{Data: []byte(text)}
		}
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestIncompatibleChanges(t *testing.T) {
	old := sources{
		"a/a.go":      "package a; type T struct{ N int }; func (T) M() {}",
		"c/c.go":      "package c; type V int",
		"b/b.go":      `package b; import "m/a"; func F(a.T) {}`,
		"cmd/main.go": "package main; func main() {}",
	}
	moved := func(declaration string) sources {
		return sources{
			"a/a.go":          `package a; import "m/internal/x"; type T = x.U`,
			"b/b.go":          `package b; import "m/internal/x"; func F(x.U) {}`,
			"internal/x/x.go": "package x; " + declaration,
		}
	}
	oldDir := old.write(t)
	for name, c := range map[string]struct {
		edits sources // An empty text removes the file.
		want  string
	}{
		"a command is removed":  {sources{"cmd/main.go": ""}, ""},
		"a package is removed":  {sources{"b/b.go": ""}, "package m/b: removed"},
		"a function is removed": {sources{"b/b.go": "package b"}, "./b.F: removed"},
		"a type moves to a public package": {sources{
			"c/c.go": `package c; import "m/d"; type V = d.V`,
			"d/d.go": "package d; type V int",
		}, ""},
		"two types become one":        {sources{"c/c.go": `package c; import "m/a"; type V = a.T`}, "./c.V: changed from V to m/a.T"},
		"a moved type gains a field":  {moved("type U struct{ N, O int }; func (U) M() {}"), ""},
		"a moved type loses a field":  {moved("type U struct{}; func (U) M() {}"), "./a.T.N: removed"},
		"a moved type loses a method": {moved("type U struct{ N int }"), "./a.T.M: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			edited := maps.Clone(old)
			maps.Copy(edited, c.edits)
			messages, err := incompatibleChanges(oldDir, edited.write(t))
			if got := strings.Join(messages, "\n"); err != nil || got != c.want {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
		})
	}
}
