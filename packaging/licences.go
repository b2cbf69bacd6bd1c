package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A licence is one text, and the code that it covers.
type licence struct {
	covers []string
	text   string
}

var (
	licenceName = regexp.MustCompile(`(?i)^(\w+_)?(licen[cs]e|copying|notice|patents)([-_][-\w.]*)?(\.md|\.txt)?$`)
	apacheTerms = regexp.MustCompile(`(?s)[ \t]*Apache License\s+Version 2\.0, January 2004.*?END OF TERMS AND CONDITIONS`)
)

// linkedLicences looks in the folder of each linked package and in those above
// it, since modules carry copies of other people's code.
func (c checkout) linkedLicences(arch architecture) ([]licence, error) {
	const format = "{{.Dir}}\t{{with .Module}}{{.Dir}}\t{{.Path}} {{.Version}}{{else}}{{.Root}}\tGo{{end}}"
	listing, err := c.output(buildEnvironment(arch), "go", "list", "-deps", "-f", format, "./cmd/...")
	if err != nil {
		return nil, err
	}
	covered := map[string][]string{} // by text
	seen, licensed := map[string]bool{}, map[string]bool{}
	for line := range strings.Lines(listing) {
		fields := strings.Split(line, "\t")
		root, module := fields[1], strings.TrimSpace(fields[2])
		for folder := fields[0]; !seen[folder] && strings.HasPrefix(folder, root); folder = filepath.Dir(folder) {
			seen[folder] = true
			texts, err := licencesIn(folder)
			if err != nil {
				return nil, err
			}
			for name, text := range texts {
				covered[text] = append(covered[text], module+": "+filepath.ToSlash(filepath.Join(".", folder[len(root):], name)))
				licensed[module] = true
			}
		}
		if !licensed[module] {
			return nil, fmt.Errorf("%s is linked in, but %s has no licence file to pass on", module, root)
		}
	}
	var licences []licence
	for text, covers := range covered {
		licences = append(licences, licence{slices.Sorted(slices.Values(covers)), text})
	}
	slices.SortFunc(licences, func(a, b licence) int { return strings.Compare(a.covers[0], b.covers[0]) })
	return licences, nil
}

// licencesIn returns texts by their file names.
func licencesIn(folder string) (map[string]string, error) {
	entries, err := os.ReadDir(folder)
	texts := map[string]string{}
	for _, entry := range entries {
		if entry.IsDir() || filepath.Ext(entry.Name()) == ".go" || !licenceName.MatchString(entry.Name()) {
			continue
		}
		text, err := os.ReadFile(filepath.Join(folder, entry.Name()))
		if err != nil {
			return nil, err
		}
		texts[entry.Name()] = strings.Trim(strings.ReplaceAll(string(text), "\r\n", "\n"), "\n")
	}
	return texts, err
}

func copyright(licences []licence, l layout) string {
	var page strings.Builder
	page.WriteString("NEAT (" + modulePath + ") is under the MIT licence. Its programs are\n" +
		"linked with Go's runtime and with other modules. Each text below follows the\nlist of what it covers.\n")
	for _, one := range licences {
		if l.commonLicences {
			one.text = apacheTerms.ReplaceAllString(one.text, "The Apache License, Version 2.0: see /usr/share/common-licenses/Apache-2.0.")
		}
		fmt.Fprintf(&page, "\n%s\n%s\n\n%s\n", strings.Repeat("=", 78), strings.Join(one.covers, "\n"), one.text)
	}
	return page.String()
}
