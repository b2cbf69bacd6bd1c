package main

import (
	"go/types"
	"iter"
	"strings"

	"golang.org/x/exp/apidiff"
)

// followAliases renames each type that has moved within the module, and left an alias behind,
// to the name that it had before. apidiff then compares the two as one type.
func followAliases(before, after *apidiff.Module) {
	oldTypes := make(map[string]bool)
	for name, named := range exportedTypes(before) {
		// Other modules know an internal type only by its alias.
		if isInternal(named.Obj().Pkg().Path()) {
			rename(named, name)
		}
		oldTypes[fullName(named.Obj())] = true
	}
	for name, named := range exportedTypes(after) {
		// An alias of another old type is left alone: merging two types can break a type switch.
		if oldTypes[fullName(name)] && !oldTypes[fullName(named.Obj())] {
			rename(named, name)
		}
	}
}

// exportedTypes yields each exported name of a type that the module defines, and that type.
func exportedTypes(module *apidiff.Module) iter.Seq2[*types.TypeName, *types.Named] {
	return func(yield func(*types.TypeName, *types.Named) bool) {
		for _, pkg := range module.Packages {
			for _, identifier := range pkg.Scope().Names() {
				name, ok := pkg.Scope().Lookup(identifier).(*types.TypeName)
				if !ok || !name.Exported() {
					continue
				}
				named, ok := types.Unalias(name.Type()).(*types.Named)
				if !ok || named.Obj().Pkg() == nil || !strings.HasPrefix(named.Obj().Pkg().Path()+"/", module.Path+"/") {
					continue
				}
				if !yield(name, named) {
					return
				}
			}
		}
	}
}

// rename gives a type the package and the name of its alias. Every use of the type shares
// the one object that this overwrites.
func rename(named *types.Named, alias *types.TypeName) {
	*named.Obj() = *types.NewTypeName(alias.Pos(), alias.Pkg(), alias.Name(), named)
}

func fullName(name *types.TypeName) string { return name.Pkg().Path() + "." + name.Name() }
