package steer

import (
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/neat-go/neat/policy"
)

// The properties of deadlines and groups.
const (
	KeyDeadline    policy.Key = "deadline" // in Unix seconds
	KeySize        policy.Key = "flow_size_bytes"
	KeyGroup       policy.Key = "group"
	KeyGroupSize   policy.Key = "group_size_bytes"
	KeyPriority    policy.Key = "priority"
	KeyAcrossHosts policy.Key = "group_across_hosts"
)

const maxGroupName = 64 // bytes

// CheckGroup returns an error for a name that no group can have.
func CheckGroup(name string) error {
	if name == "" || len(name) > maxGroupName || !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Errorf("%.70q cannot name a group: use 1 to %d bytes of printable text", name, maxGroupName)
	}
	return nil
}

// CheckPriority returns an error for a number that is no weight.
func CheckPriority(weight float64) error {
	if !(weight > 0 && weight <= math.MaxFloat64) {
		return fmt.Errorf("priority %v is no weight: give a positive number, and more to get more", weight)
	}
	return nil
}
