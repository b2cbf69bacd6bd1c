// Package hostname gives the spellings of a host's name one form, so that a rule,
// a lookup and a certificate all mean the same host.
package hostname

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// lookup follows UTS 46 as browsers and curl do: ß stays a letter of its own, and
// underscores and doubled hyphens, which real names have, are allowed.
var lookup = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// maxUnicode is above the longest name that fits DNS once it is encoded.
const maxUnicode = 4 * 255

// ASCII returns the name as DNS, TLS and HTTP carry it, with xn-- labels. A name
// that is ASCII already, or that has no such form, comes back unchanged.
func ASCII(name string) string {
	if len(name) > maxUnicode || !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return name
	}
	if ascii, err := lookup.ToASCII(name); err == nil {
		return ascii
	}
	return name
}

// Canonical returns the form in which names are compared: ASCII, in lower case,
// and without a final dot.
func Canonical(name string) string {
	return strings.ToLower(strings.TrimRight(ASCII(name), "."))
}
