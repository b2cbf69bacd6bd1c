package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"
)

// A checkout is the source that is packed.
type checkout struct {
	root    string
	version string
	// date is the time of the commit. It is the only time that the packages contain.
	date time.Time
}

// openCheckout finds the clone that holds the working directory.
func openCheckout() (checkout, error) {
	root, err := checkout{}.git("rev-parse", "--show-toplevel")
	if err != nil {
		return checkout{}, fmt.Errorf("run this in a clone of %s: %w", modulePath, err)
	}
	return checkoutAt(root)
}

// checkoutAt gives the version as the go command would: the commit's tag, or
// else a pseudo-version after the highest earlier tag, with +dirty for changes.
func checkoutAt(root string) (checkout, error) {
	c := checkout{root: root}
	head, err := c.git("-c", "log.showSignature=false", "log", "-1", "--format=%H %ct")
	if err != nil {
		return c, fmt.Errorf("the version comes from git, so this needs a clone: %w", err)
	}
	hash, stamp, _ := strings.Cut(head, " ")
	seconds, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil {
		return c, fmt.Errorf("git gave no date: %w", err)
	}
	c.date = time.Unix(seconds, 0).UTC()
	if c.version, err = c.highestTag("--points-at"); err != nil {
		return c, err
	}
	if c.version == "" {
		earlier, err := c.highestTag("--merged")
		if err != nil {
			return c, err
		}
		c.version = module.PseudoVersion("", earlier, c.date, hash[:12])
	}
	changes, err := c.git("status", "--porcelain")
	if changes != "" {
		c.version += "+dirty"
	}
	return c, err
}

func (c checkout) highestTag(relation string) (highest string, err error) {
	tags, err := c.git("tag", relation, "HEAD")
	for tag := range strings.FieldsSeq(tags) {
		if tag == semver.Canonical(tag) && module.Check(modulePath, tag) == nil && semver.Compare(tag, highest) > 0 {
			highest = tag
		}
	}
	return highest, err
}

// tracked returns the files in a folder that git tracks, named from the root.
// Ignored files must stay out, since they do not make the version dirty.
func (c checkout) tracked(folder string) (files []file, err error) {
	names, err := c.git("ls-files", "-z", "--", folder)
	if err != nil {
		return nil, err
	}
	for name := range strings.SplitSeq(strings.TrimSuffix(names, "\x00"), "\x00") {
		data, err := os.ReadFile(filepath.Join(c.root, name))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name, readable, data})
	}
	return files, nil
}

// buildEnvironment overrides the builder's own settings. An empty value would
// let those of "go env -w" through.
func buildEnvironment(arch architecture) []string {
	return []string{"GOOS=linux", "GOARCH=" + string(arch), "GOAMD64=v1", "GOARM64=v8.0", "CGO_ENABLED=0",
		"GOFLAGS=-trimpath -buildvcs=false -gcflags=all=-dwarf=false", "GOWORK=off", "GOFIPS140=off"}
}

var programNames = []string{"neat", "neat-lab", "neatd"}

func (c checkout) compile(arch architecture) (programs []file, err error) {
	folder, err := os.MkdirTemp("", "neat-packaging")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	linker := "-ldflags=-s -w -X " + modulePath + "/internal/util/version.stamp=" + c.version
	if _, err := c.output(buildEnvironment(arch), "go", "build", linker, "-o", folder, "./cmd/..."); err != nil {
		return nil, err
	}
	for _, name := range programNames {
		data, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil {
			return nil, err
		}
		programs = append(programs, file{name, executable, data})
	}
	return programs, nil
}

func (c checkout) git(args ...string) (string, error) { return c.output(nil, "git", args...) }

func (c checkout) output(environment []string, program string, args ...string) (string, error) {
	var stderr strings.Builder
	command := exec.Command(program, args...)
	command.Dir, command.Env, command.Stderr = c.root, append(os.Environ(), environment...), &stderr
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, strings.TrimSpace(stderr.String()))
	}
	return strings.TrimSpace(string(out)), nil
}
