package main

import (
	_ "embed"
	"slices"
	"strings"
)

// unit is the systemd unit, with the paths of the tarball.
//
//go:embed neatd.service
var unit string

const documents = "share/doc/" + packageName

// A release holds the inputs of the .deb and the tarball for one architecture.
type release struct {
	checkout
	arch       architecture
	maintainer string
	help       programHelp
	programs   []file
	licences   []licence
}

// A layout holds the paths that differ between the .deb and the tarball.
type layout struct {
	prefix, zshFolder string
	// commonLicences is set where /usr/share/common-licenses is sure to exist.
	commonLicences bool
}

var (
	debianLayout = layout{"/usr", "vendor-completions", true}
	localLayout  = layout{"/usr/local", "site-functions", false}
)

// files returns the files to install, named from the layout's prefix.
func (r release) files(l layout) ([]file, error) {
	files, err := r.completions(l)
	if err != nil {
		return nil, err
	}
	for _, name := range []string{"README.md", "LICENSE", "docs", "examples/policy"} {
		found, err := r.tracked(name)
		if err != nil {
			return nil, err
		}
		files = append(files, under(documents, found...)...)
	}
	pages, err := r.manPages(l)
	if err != nil {
		return nil, err
	}
	return slices.Concat(files, pages, under("bin", r.programs...), []file{
		{"lib/systemd/system/neatd.service", readable, []byte(strings.ReplaceAll(unit, localLayout.prefix+"/bin/", l.prefix+"/bin/"))},
		{documents + "/copyright", readable, []byte(copyright(r.licences, l))},
	}), nil
}
