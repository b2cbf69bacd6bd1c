package main

import (
	"embed"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	nfpmfiles "github.com/goreleaser/nfpm/v2/files"
)

//go:embed debian
var debian embed.FS

const description = `background transfers, and transports chosen by intent
An application says what it needs of the network, and NEAT picks the transport,
the path and the congestion control. A background transfer fills an idle link,
gives way to everything else, and can still end by a deadline.

The command neat downloads, sends and runs other programs that way. The daemon
neatd gives all programs of a host one policy and one memory of paths.`

// debianVersion converts a Go version so that dpkg orders it as Go does. To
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
	changelog := fmt.Appendf(nil, "%s (%s) unstable; urgency=medium\n\n  * Built from git, whose log has the changes.\n\n -- %s  %s\n",
		packageName, debianVersion(r.version), r.maintainer, r.date.Format(time.RFC1123Z))
	files = append(files, gzipped(documents+"/changelog", changelog), file{"share/lintian/overrides/" + packageName, readable, overrides})

	// nfpm reads the scripts and the contents from disk.
	staging, err := os.MkdirTemp("", "neat-deb")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := os.CopyFS(staging, debian); err != nil {
		return err
	}
	info := r.debInfo(filepath.Join(staging, "debian"))
	for i, f := range under(debianLayout.prefix, files...) {
		source := filepath.Join(staging, strconv.Itoa(i))
		if err := os.WriteFile(source, f.data, 0o600); err != nil {
			return err
		}
		info.Contents = append(info.Contents, &nfpmfiles.Content{Source: source, Destination: f.name, FileInfo: &nfpmfiles.ContentFileInfo{Mode: f.mode}})
	}
	return deb.Default.Package(info, w)
}

// debInfo describes the package, whose maintainer scripts are in the given folder.
func (r release) debInfo(scripts string) *nfpm.Info {
	return &nfpm.Info{
		Name: packageName, Version: debianVersion(r.version), Platform: "linux", Arch: string(r.arch),
		Section: "net", Priority: "optional", Maintainer: r.maintainer, Description: description,
		MTime: r.date, DisableGlobbing: true,
		Overridables: nfpm.Overridables{
			Recommends: []string{"ca-certificates"},
			Suggests:   []string{"bash-completion"},
			Conflicts:  []string{"neat"},
			Scripts: nfpm.Scripts{
				PostInstall: filepath.Join(scripts, "postinst"),
				PreRemove:   filepath.Join(scripts, "prerm"),
				PostRemove:  filepath.Join(scripts, "postrm"),
			},
			Deb: nfpm.Deb{Compression: "gzip:6"}, // the default, 9, is far slower for little gain
		},
	}
}
