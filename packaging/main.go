// Command packaging builds a Debian package and a tarball of NEAT for each
// architecture. It needs only Go and git. In a checkout:
//
//	go run -C packaging .
//
// One commit and one Go toolchain give the same bytes. The command is a module
// of its own, so that applications which import NEAT do not depend on nfpm.
package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/mail"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// packageName is not "neat", which in Debian is a tool for astronomers. apt
	// would offer that as an upgrade.
	packageName = "neat-go"
	modulePath  = "github.com/neat-go/neat"
	// defaultMaintainer fills a field that Debian demands, with a domain that cannot exist.
	defaultMaintainer = "The NEAT authors <neat@neat-go.invalid>"
)

// An architecture has the same name in Go and in Debian.
type architecture string

var architectures = []architecture{"amd64", "arm64"}

func main() {
	out := flag.String("out", "dist", "write to this `folder`; a relative one starts at the top of the checkout")
	only := flag.String("arch", "", "build only for this `architecture`: amd64 or arm64")
	maintainer := flag.String("maintainer", defaultMaintainer, "whom the Debian package names, as `NAME <ADDRESS>`")
	flag.Parse()
	wanted := architectures
	if *only != "" {
		wanted = []architecture{architecture(*only)}
	}
	if err := checkUsage(flag.Args(), wanted[0], *maintainer); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(2)
	}
	if err := run(*out, wanted, *maintainer); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

func checkUsage(args []string, arch architecture, maintainer string) error {
	if len(args) > 0 {
		return fmt.Errorf("%q is no flag, and there are no arguments", args[0])
	}
	if !slices.Contains(architectures, arch) {
		return fmt.Errorf("unknown -arch %q: use amd64 or arm64, or leave it out for both", arch)
	}
	if address, err := mail.ParseAddress(maintainer); err != nil || address.Name == "" || strings.ContainsAny(maintainer, "\r\n") {
		return fmt.Errorf("-maintainer %q is not NAME <ADDRESS>", maintainer)
	}
	return nil
}

func run(out string, wanted []architecture, maintainer string) error {
	source, err := openCheckout()
	if err != nil {
		return err
	}
	if !filepath.IsAbs(out) { // "go run -C" has changed the working directory
		out = filepath.Join(source.root, out)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	help, err := source.readHelp()
	if err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, arch := range wanted {
		fmt.Fprintf(os.Stderr, "building %s for linux/%s\n", source.version, arch)
		r := release{checkout: source, arch: arch, maintainer: maintainer, help: help}
		if r.programs, err = source.compile(arch); err != nil {
			return err
		}
		if r.licences, err = source.linkedLicences(arch); err != nil {
			return err
		}
		if err := errors.Join(save(out, r.debName(), r.writeDeb, &sums), save(out, r.tarballName()+".tar.gz", r.writeTarball, &sums)); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

// save writes a file, and adds its line to sums.
func save(folder, name string, write func(io.Writer) error, sums *bytes.Buffer) error {
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return fmt.Errorf("make %s: %w", name, err)
	}
	if err := os.WriteFile(filepath.Join(folder, name), content.Bytes(), 0o644); err != nil {
		return err
	}
	fmt.Fprintf(sums, "%x  %s\n", sha256.Sum256(content.Bytes()), name)
	fmt.Println(filepath.Join(folder, name))
	return nil
}
