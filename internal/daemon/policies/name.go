package policies

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxNameLength = 255

// checkName accepts only the plain name of a file that loading would read.
func checkName(name string) error {
	var cause string
	switch {
	case name == "" || len(name) > maxNameLength:
		cause = fmt.Sprintf("it must have 1 to %d bytes", maxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		cause = "it must be printable UTF-8"
	case strings.ContainsAny(name, `/\`) || !filepath.IsLocal(name):
		cause = "it must be a file's name, without a folder"
	case hidden(name):
		cause = "it must not begin with . or #"
	case !isRuleFile(name) && !isCIBFile(name):
		cause = "it must end in .profile, .policy, .rego or .cib"
	default:
		return nil
	}
	return badName(name, cause)
}

func badName(name, cause string) error { return fmt.Errorf("%w %.80q: %s", ErrBadName, name, cause) }

func hidden(name string) bool { return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "#") }

func isRuleFile(name string) bool { return hasExtension(name, ".profile", ".policy", ".rego") }

func isCIBFile(name string) bool {
	return hasExtension(name, ".cib", ".local", ".connection", ".remote", ".slim")
}

func isScriptTest(name string) bool { return strings.HasSuffix(strings.ToLower(name), "_test.rego") }

func hasExtension(name string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(name)))
}
