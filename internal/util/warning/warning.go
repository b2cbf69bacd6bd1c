// Package warning keeps each policy warning with the file that it is about. The daemon
// needs that link, and package policy exports only the texts.
package warning

// A Warning is something in a file that loaded, but may not do what its author meant.
type Warning struct {
	File string // the file's path
	Text string // "file:line:column: cause"
}

// A List is the warnings of one load, in order.
type List []Warning

// A Holder is a [List], or a type that embeds one, as policy.Rules does. Its method is
// unexported, so that embedding a List adds nothing to a public type's API.
type Holder interface{ list() List }

func (l List) list() List { return l }

// Texts returns the text of every warning.
func Texts(h Holder) (texts []string) {
	for _, w := range h.list() {
		texts = append(texts, w.Text)
	}
	return texts
}

// About returns the texts of the warnings about the file at path.
func About(h Holder, path string) (texts []string) {
	for _, w := range h.list() {
		if w.File == path {
			texts = append(texts, w.Text)
		}
	}
	return texts
}
