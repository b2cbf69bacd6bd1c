// Package version knows which version of NEAT a command is, and which Linux it runs on.
package version

import "runtime/debug"

// stamp is set by the linker for a package.
var stamp string

// String returns the version of the package, or else the one that go install
// took from the module or from git. With neither it is "(devel)".
func String() string {
	if stamp != "" {
		return stamp
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
