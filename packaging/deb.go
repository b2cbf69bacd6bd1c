package main

import (
	"bytes"
	"crypto/md5"
	"embed"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/template"
	"time"
)

//go:embed debian
var debian embed.FS

// debianVersion respells a Go version so that dpkg orders it as Go does. To
// dpkg a hyphen starts a revision, and a tilde comes before the release.
func debianVersion(version string) string {
	return strings.ReplaceAll(strings.Replace(strings.TrimPrefix(version, "v"), "-", "~", 1), "-", ".")
}

func (r release) debName() string {
	return fmt.Sprintf("%s_%s_%s.deb", packageName, debianVersion(r.version), r.arch)
}

func (r release) writeDeb(w io.Writer) error {
	files, err := r.files(debianLayout)
	if err != nil {
		return err
	}
	overrides, err := debian.ReadFile("debian/lintian-overrides")
	if err != nil {
		return err
	}
	changelog := fmt.Sprintf("%s (%s) unstable; urgency=medium\n\n  * Built from git, whose log has the changes.\n\n -- %s  %s\n",
		packageName, debianVersion(r.version), r.maintainer, r.date.Format(time.RFC1123Z))
	files = append(files, gzipped(documents+"/changelog", changelog), file{"share/lintian/overrides/" + packageName, readable, overrides})
	files = withFolders(under("usr", files...))

	control, err := r.controlFiles(files)
	if err != nil {
		return err
	}
	var controlTar, dataTar bytes.Buffer
	top := file{name: ".", mode: directory}
	if err := errors.Join(
		writeTarGzip(&controlTar, append(under(".", control...), top), r.date),
		writeTarGzip(&dataTar, append(under(".", files...), top), r.date),
	); err != nil {
		return err
	}
	return writeAr(w, []file{
		{name: "debian-binary", data: []byte("2.0\n")},
		{name: "control.tar.gz", data: controlTar.Bytes()},
		{name: "data.tar.gz", data: dataTar.Bytes()},
	}, r.date)
}

func (r release) controlFiles(installed []file) ([]file, error) {
	var sums, control bytes.Buffer
	var kibibytes int
	for _, f := range installed {
		kibibytes += max(1, (len(f.data)+1023)/1024)
		if !f.mode.IsDir() {
			fmt.Fprintf(&sums, "%x  %s\n", md5.Sum(f.data), f.name)
		}
	}
	form, err := template.ParseFS(debian, "debian/control")
	if err != nil {
		return nil, err
	}
	if err := form.Execute(&control, struct {
		Package, Version, Maintainer string
		Architecture                 architecture
		Size                         int
	}{packageName, debianVersion(r.version), r.maintainer, r.arch, kibibytes}); err != nil {
		return nil, err
	}
	var scripts []file
	for _, name := range []string{"postinst", "prerm", "postrm"} {
		script, err := debian.ReadFile("debian/" + name)
		if err != nil {
			return nil, err
		}
		scripts = append(scripts, file{name, executable, script})
	}
	return slices.Concat(scripts, []file{{"control", readable, control.Bytes()}, {"md5sums", readable, sums.Bytes()}}), nil
}
