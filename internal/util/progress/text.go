package progress

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// Printable makes text from elsewhere safe to show on a terminal. Control
// characters, invisible formatting and invalid UTF-8 become U+FFFD.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}

// PrintableLines is [Printable], but keeps the line feeds.
func PrintableLines(s string) string {
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}

// Columns is the room that printable text takes on a terminal.
func Columns(s string) int {
	n := 0
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// Clip shortens text to at most room columns, and shows where it did.
func Clip(s string, room int) string {
	if Columns(s) <= room {
		return s
	}
	used := 0
	for i, r := range s {
		if used += Columns(string(r)); used >= room && room > 0 {
			return s[:i] + "~"
		}
	}
	return ""
}
