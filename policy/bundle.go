package policy

import (
	"maps"
	"slices"
	"time"
)

// bundlePrefix marks a bundle's files in origins and in [Rules.Files].
const bundlePrefix = "bundle:"

// Bundle is Rego and data that come from elsewhere than the policy folder.
// Package policy/rego makes a Bundle from a signed OPA bundle. [Load] checks no signature.
type Bundle struct {
	Revision string            // the publisher's name for this version; may be empty
	Issued   time.Time         // the signature's iat claim; may be zero
	Scripts  map[string][]byte // the text of each .rego file, by its path in the bundle
	Data     []byte            // the JSON object that scripts see as data; may be nil
}

func (l *loader) readBundle(b *Bundle) {
	for _, name := range slices.Sorted(maps.Keys(b.Scripts)) {
		if path := bundlePrefix + name; !isScriptTest(name) && l.countFile(path, len(b.Scripts[name])) {
			l.addScript(path, path, b.Scripts[name])
		}
	}
}
