// Command typecheck checks the types of packages and of their tests for the
// platform in GOOS and GOARCH, without cgo. It takes seconds where go vet takes
// minutes, as it compiles nothing and skips the function bodies of other modules.
//
//	go build -o typecheck ./internal/testtool/typecheck && GOOS=windows ./typecheck ./...
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A listedPackage is what go list says of a package.
type listedPackage struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Module          struct{ Main bool }
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(patterns []string) error {
	list := exec.Command("go", append([]string{"list", "-deps", "-test", "-json=ImportPath,Dir,GoFiles,ImportMap,Module"}, patterns...)...)
	list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	listing, err := list.Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	c := checker{token.NewFileSet(), map[string]*types.Package{"unsafe": types.Unsafe}}
	// Each package is listed after those that it imports.
	for packages := json.NewDecoder(bytes.NewReader(listing)); packages.More(); {
		var p listedPackage
		if err := packages.Decode(&p); err != nil {
			return err
		}
		if p.ImportPath == "unsafe" || strings.HasSuffix(p.ImportPath, ".test") { // a test's generated main
			continue
		}
		if err := c.check(p); err != nil {
			return err
		}
	}
	return nil
}

type checker struct {
	positions *token.FileSet
	checked   map[string]*types.Package
}

func (c checker) check(p listedPackage) error {
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(c.positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		files = append(files, file)
	}
	var problems []error
	config := types.Config{
		IgnoreFuncBodies: !p.Module.Main,
		Error:            func(err error) { problems = append(problems, err) },
		Importer: importer(func(path string) *types.Package {
			if variant, ok := p.ImportMap[path]; ok {
				path = variant
			}
			return c.checked[path]
		}),
	}
	path, _, _ := strings.Cut(p.ImportPath, " ") // a variant for a test is "path [path.test]"
	c.checked[p.ImportPath], _ = config.Check(path, c.positions, files, nil)
	return errors.Join(problems...)
}

type importer func(path string) *types.Package

func (i importer) Import(path string) (*types.Package, error) { return i(path), nil }
