package main

import (
	_ "embed"
	"fmt"
	"io"
	"slices"
	"strings"
)

// unit is written for the tarball's place, /usr/local.
//
//go:embed neatd.service
var unit string

const documents = "share/doc/" + packageName

// A release is what the two packages of one architecture are made from.
type release struct {
	checkout
	arch       architecture
	maintainer string
	programs   []file
	licences   []licence
}

// A layout has what differs between the two packages.
type layout struct {
	prefix, zshFolder string
	// commonLicences is set where /usr/share/common-licenses is sure to exist.
	commonLicences bool
}

var (
	debianLayout = layout{"/usr", "vendor-completions", true}
	localLayout  = layout{"/usr/local", "site-functions", false}
)

// files returns what goes under the prefix.
func (r release) files(l layout) ([]file, error) {
	files, err := completions(l)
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
	for _, p := range manPages(l) {
		files = append(files, gzipped(fmt.Sprintf("share/man/man%d/%s.%[1]d", p.section, p.name), p.roff(r.checkout)))
	}
	return slices.Concat(files, under("bin", r.programs...), []file{
		{"lib/systemd/system/neatd.service", readable, []byte(strings.ReplaceAll(unit, localLayout.prefix+"/bin/", l.prefix+"/bin/"))},
		{documents + "/copyright", readable, []byte(copyright(r.licences, l))},
	}), nil
}

func (r release) tarballName() string {
	return fmt.Sprintf("%s-%s-linux-%s", packageName, strings.TrimPrefix(r.version, "v"), r.arch)
}

// writeTarball lists no folders, so that unpacking over /usr/local leaves the
// owners and modes of those that are there.
func (r release) writeTarball(w io.Writer) error {
	files, err := r.files(localLayout)
	if err != nil {
		return err
	}
	return writeTarGzip(w, under(r.tarballName(), files...), r.date)
}
