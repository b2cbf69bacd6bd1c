package main

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestVersionComesFromGit(t *testing.T) {
	need(t, "git", "bash", "dpkg")
	s := newShell(t)
	if _, err := checkoutAt(s.folder); err == nil || !strings.Contains(err.Error(), "needs a clone") {
		t.Errorf("outside a clone: %v", err)
	}
	previous := "0~"
	for _, step := range []struct{ script, want string }{
		{"git init -q && git commit -q --allow-empty -m one", "v0.0.0-20300102010405-HASH"},
		{"git tag v0.9.0-rc.1 && git tag nightly && git tag v3.0.0 && git tag v1", "v0.9.0-rc.1"},
		{"git commit -q --allow-empty -m two", "v0.9.0-rc.1.0.20300102010405-HASH"},
		{"git tag v0.9.0 && git tag -a -m ten v0.10.0", "v0.10.0"},
		{"touch new", "v0.10.0+dirty"},
		{"git add new && git commit -q -m three", "v0.10.1-0.20300102010405-HASH"},
		{"git tag v0.10.1-rc.1", "v0.10.1-rc.1"},
	} {
		want := strings.Replace(step.want, "HASH", s.run(step.script + " && git rev-parse HEAD")[:12], 1)
		c, err := checkoutAt(s.folder)
		if check(t, err); c.version != want {
			t.Errorf("after %q: %s, want %s", step.script, c.version, want)
		}
		s.run(`dpkg --validate-version "$2" && dpkg --compare-versions "$1" lt "$2" || { echo "$@"; exit 1; }`, previous, debianVersion(c.version))
		previous = debianVersion(c.version)
	}
}

func TestUsage(t *testing.T) {
	check(t, checkUsage(nil, "arm64", defaultMaintainer))
	for flag, err := range map[string]error{
		"no flag":     checkUsage([]string{"arm64"}, "amd64", defaultMaintainer),
		"-arch":       checkUsage(nil, "x86_64", defaultMaintainer),
		"-maintainer": checkUsage(nil, "amd64", defaultMaintainer+"\nEssential: yes"),
	} {
		if err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("%s: %v", flag, err)
		}
	}
}

// unpacked returns a shell in the top folder of a tarball.
func unpacked(t *testing.T) shell {
	r := mockRelease(t, "v1.0.0")
	s := newShell(t)
	s.run(`tar --strip-components=1 -xf "$1"`, saved(t, "neat.tar.gz", r.writeTarball))
	return s
}

func TestManPages(t *testing.T) {
	need(t, "man", "mandb")
	s := unpacked(t)
	s.environment = append(s.environment, "MANWIDTH=200", "MANPATH="+filepath.Join(s.folder, "share/man"))
	if warnings := s.run(`zcat share/man/man*/* | man --warnings=w -l - >/dev/null`); warnings != "" {
		t.Error(warnings)
	}
	contains(t, s.run("man neat"), "neat-get(1)", "neat-completion(1)", "--version", "NEAT_SOCKET", "/usr/local/share/doc/neat-go/docs/commands.md")
	contains(t, s.run("man neat get"), "neat get [flags] URL", "-o, --output=file\n", "the URL's name", "(default: 30s)")
	contains(t, s.run("man neat-lab-run"), "neat lab run scavenger --link 20/40/200", "neat-lab(1)")
	contains(t, s.run("man 8 neatd"), "--mptcp-path-manager\n", "\nEXIT STATUS\n", "/etc/neat/policy", "docs/daemon.md")
	contains(t, s.run("man neat"), "-h, --help\n", "\nEXIT STATUS\n", "neatd(8)")
	if page := s.run("man neat-run"); strings.Contains(page, "--tls-ca") {
		t.Errorf("a hidden flag is shown:\n%s", page)
	}
	for _, page := range append(slices.Collect(maps.Values(manualPages)), "commands.md") {
		_, err := os.Stat(filepath.Join("../docs", page))
		check(t, err)
	}
}

func TestTextStaysText(t *testing.T) {
	need(t, "man", "mandb")
	const text = ".SH one \\fB two\n.so three\n'four' --five ~ *six* <seven> _eight_ `nine` [a](b) &amp; ~~ten~~"
	pages, err := checkout{}.pagesOf(commandHelp{Use: "x", Short: "X", Long: text}.command(nil, localLayout), "1")
	check(t, err)
	page := filepath.Join(t.TempDir(), "x.1.gz")
	check(t, os.WriteFile(page, pages[0].data, 0o644))
	contains(t, newShell(t, "MANWIDTH=200").run(`man -l "$1"`, page), strings.ReplaceAll(text, "\n", " "))
}

func TestPackageDoesNotDependOnTheBuildMachine(t *testing.T) {
	r := mockRelease(t, "v1.0.0")
	build := func(socket, cores string) []byte {
		t.Setenv("NEAT_SOCKET", socket)
		t.Setenv("GOMAXPROCS", cores)
		var err error
		r.help, err = checkout{root: ".."}.readHelp()
		check(t, err)
		data, err := os.ReadFile(saved(t, "neat.deb", r.writeDeb))
		check(t, err)
		return data
	}
	if !slices.Equal(build("/one", "1"), build("/other", "2")) {
		t.Error("the package depends on the environment")
	}
	if listing := unpacked(t).run("find share/doc"); strings.Contains(listing, "untracked") {
		t.Errorf("a file that git does not know was packed:\n%s", listing)
	}
}

func TestDaemonCompletion(t *testing.T) {
	s := unpacked(t)
	for words, want := range map[string]string{"--prox neatd": "--proxy --proxy-password-file", "d --log-level": "debug", "sh --state-dir": "share", "sh --http": ""} {
		if got := s.run(`. share/bash-completion/completions/neatd; _neatd neatd $1; echo "${COMPREPLY[@]}"`, words); got != want {
			t.Errorf("%q: %q, want %q", words, got, want)
		}
	}
}

func TestLicenceFiles(t *testing.T) {
	folder := t.TempDir()
	for _, name := range []string{"LICENSE", "LICENSE-APACHE-2.0.txt", "Licence.md", "NOTICE.txt", "GO_LICENSE", "license_test.go", "notices.html", "README.md"} {
		check(t, os.WriteFile(filepath.Join(folder, name), []byte("text\r\n"), 0o644))
	}
	texts, err := licencesIn(folder)
	if check(t, err); len(texts) != 5 || texts["Licence.md"] != "text" {
		t.Errorf("found %q", texts)
	}
	apache := []licence{{[]string{"module"}, "Apache License\n Version 2.0, January 2004\nterms\nEND OF TERMS AND CONDITIONS\nCopyright holder"}}
	contains(t, copyright(apache, localLayout), apache[0].text)
	if short := copyright(apache, debianLayout); !regexp.MustCompile(`module\n\n.*common-licenses.*\nCopyright holder`).MatchString(short) {
		t.Errorf("Debian gets:\n%s", short)
	}
}
