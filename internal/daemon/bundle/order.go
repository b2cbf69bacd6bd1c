package bundle

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/policy"
)

var (
	// numbered is a revision such as 42, v1.10.2 or 2026-03-01. A commit's hash has no order.
	numbered = regexp.MustCompile(`^(\D*)(\d+(?:[-._:T]\d+)*)$`)
	digits   = regexp.MustCompile(`\d+`)
)

// checkOrder refuses a bundle that is older than the bundle in force. An old bundle's
// signature is still valid, so a stale mirror or a replay could otherwise undo a deny rule.
func checkOrder(inForce, offered *policy.Bundle) error {
	if inForce == nil || !isOlder(offered, inForce) {
		return nil
	}
	return fmt.Errorf("the bundle with revision %.64q is older than %.64q, which stays in force; to go back, publish the old rules as a newer bundle",
		offered.Revision, inForce.Revision)
}

func isOlder(a, b *policy.Bundle) bool {
	if !a.Issued.Equal(b.Issued) {
		return a.Issued.Before(b.Issued)
	}
	first, errA := time.Parse(time.RFC3339, a.Revision)
	second, errB := time.Parse(time.RFC3339, b.Revision)
	if errA == nil && errB == nil {
		return first.Before(second)
	}
	x, y := numbered.FindStringSubmatch(a.Revision), numbered.FindStringSubmatch(b.Revision)
	if x == nil || y == nil || x[1] != y[1] {
		return false
	}
	return slices.CompareFunc(digits.FindAllString(x[2], -1), digits.FindAllString(y[2], -1), func(m, n string) int {
		m, n = strings.TrimLeft(m, "0"), strings.TrimLeft(n, "0")
		return cmp.Or(cmp.Compare(len(m), len(n)), cmp.Compare(m, n))
	}) < 0
}
