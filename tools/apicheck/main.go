// Command apicheck fails if one checkout of a module has an exported API that is
// incompatible with that of another. Usage: apicheck OLD-FOLDER NEW-FOLDER.
//
// It runs the comparison of golang.org/x/exp/apidiff. Unlike the apidiff command, it
// follows a type that has moved to another package and left an alias behind. That
// command calls every such move a break, and never compares the type's fields or methods.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: apicheck OLD-FOLDER NEW-FOLDER")
		os.Exit(2)
	}
	breaks, err := incompatibleChanges(os.Args[1], os.Args[2])
	if err == nil && len(breaks) > 0 {
		err = errors.New("these changes break programs that use the old API:\n\t" + strings.Join(breaks, "\n\t"))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

func incompatibleChanges(oldDir, newDir string) (messages []string, err error) {
	before, err := loadAPI(oldDir)
	if err != nil {
		return nil, err
	}
	after, err := loadAPI(newDir)
	if err != nil {
		return nil, err
	}
	followAliases(before, after)
	for _, change := range apidiff.ModuleChanges(before, after).Changes {
		if !change.Compatible {
			messages = append(messages, change.Message)
		}
	}
	return messages, nil
}

// loadAPI loads the packages of the module in dir that other modules can import.
func loadAPI(dir string) (*apidiff.Module, error) {
	all, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName}, "./...")
	if err != nil {
		return nil, err
	}
	var importable []string
	for _, p := range all {
		if p.Name != "main" && !isInternal(p.PkgPath) {
			importable = append(importable, p.PkgPath)
		}
	}
	if len(importable) == 0 {
		return nil, fmt.Errorf("%s has no package to import", dir)
	}
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, importable...)
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, fmt.Errorf("the packages in %s do not compile", dir)
	}
	module := &apidiff.Module{Path: loaded[0].Module.Path}
	for _, p := range loaded {
		module.Packages = append(module.Packages, p.Types)
	}
	return module, nil
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }
