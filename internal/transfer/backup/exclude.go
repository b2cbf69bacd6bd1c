package backup

import (
	"errors"
	"regexp"
	"strings"
)

// An Exclusion is a pattern of names to leave out, written as for rsync's --exclude.
type Exclusion struct {
	pattern     string
	names       *regexp.Regexp
	foldersOnly bool
}

var patternPart = regexp.MustCompile(`(?s)\*\*+|\[[!^]?(?:\[:\w+:\]|[^\]])+\]|\\?.`)

// ParseExclusion reads a pattern. It matches the end of a stored name, or with a leading slash the whole.
func ParseExclusion(pattern string) (Exclusion, error) {
	rest, foldersOnly := strings.CutSuffix(pattern, "/")
	rest, anchored := strings.CutPrefix(rest, "/")
	if rest == "" || strings.HasPrefix(rest, "./") {
		return Exclusion{}, errors.New("it can match nothing; write a name such as '*.tmp', or a stored path such as /photos/cache")
	}
	start := `(?s)(?:^|/)`
	if anchored {
		start = `(?s)^`
	}
	names, err := regexp.Compile(start + patternPart.ReplaceAllStringFunc(rest, func(part string) string {
		switch {
		case strings.HasPrefix(part, "**"):
			return ".*"
		case part == "*":
			return "[^/]*"
		case part == "?":
			return "[^/]"
		case strings.HasPrefix(part, "[!"), strings.HasPrefix(part, "[^"):
			return "[^/" + part[2:]
		case part[0] == '[' && len(part) > 1:
			return part
		case part[0] == '\\' && len(part) > 1:
			part = part[1:]
		}
		return regexp.QuoteMeta(part)
	}) + "$")
	if err != nil {
		return Exclusion{}, errors.New("it is no valid pattern; check its [ ], and that it is UTF-8")
	}
	return Exclusion{pattern, names, foldersOnly}, nil
}

func (e Exclusion) matches(name string, isFolder bool) bool {
	return (isFolder || !e.foldersOnly) && e.names.MatchString(name)
}
