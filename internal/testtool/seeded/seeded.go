// Package seeded makes property tests repeatable.
package seeded

import "flag"

// Properties fixes the seed of package rapid. Call it from TestMain; the flag
// -rapid.seed still picks another.
func Properties() {
	for name, value := range map[string]string{"rapid.seed": "9622", "rapid.checks": "1000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}
