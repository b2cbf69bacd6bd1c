package selection

import (
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/neat-go/neat/policy"
)

const (
	maxGroupName = 256
	// A priority beyond these bounds counts as the bound, as it does on TCP.
	minPriority, maxPriority = 0.001, 1e6
	// lastDeadline ends the year 9999, as RFC 3339 does. A later one is most
	// likely in milliseconds.
	lastDeadline = 253402300799
)

// numericTerms are the numbers that describe a deadline, a share of a group or
// an SCTP flow.
var numericTerms = []struct {
	key  policy.Key
	fits func(float64) bool
	want string
}{
	{keyDeadline, func(n float64) bool { return n > 0 && n <= lastDeadline }, "a time in Unix seconds"},
	{keyPriority, func(n float64) bool { return n > 0 && n <= math.MaxFloat64 }, "a positive number"},
	{keyAcrossHosts, func(n float64) bool { return n == 0 || n == 1 }, "true or false"},
	{keyGroupSize, isSize, "a whole number of bytes"},
	{keySize, isSize, "a whole number of bytes"},
	{keyUDPPort, isWhole(1, math.MaxUint16), "a port from 1 to 65535"},
	{keyRetransmissions, isWhole(0, 1000), "a whole number from 0 to 1000"},
	{keyLifetime, func(n float64) bool { return n >= 1 && n <= 86_400_000 }, "from 1 ms to a day, in ms"},
}

func isSize(n float64) bool { return n >= 0 && n <= math.MaxInt64 && n == math.Trunc(n) }

// checkTerms keeps a wrong deadline, size, group or priority from passing for none.
func (c *Candidate) checkTerms() error {
	_, timed := c.given(keyDeadline)
	for _, term := range numericTerms {
		property, ok := c.given(term.key)
		if !ok || term.key == keySize && !timed { // then only policy reads it, and a range will do
			continue
		}
		if number, ok := property.Value.Number(); !ok || !term.fits(number) {
			return wrongValue(property, term.want)
		}
	}
	if group, ok := c.given(keyGroup); ok {
		name, ok := group.Value.Text()
		if !ok || len(name) > maxGroupName || !utf8.ValidString(name) || strings.ContainsFunc(name, isUnprintable) {
			return fmt.Errorf("%s is %.40q (from %s), but must be one printable text of at most %d bytes", keyGroup, group.Value, group.Origin, maxGroupName)
		}
	}
	return nil
}

func isUnprintable(r rune) bool { return !unicode.IsGraphic(r) }

// given returns a property that has a value.
func (c *Candidate) given(key policy.Key) (policy.Property, bool) {
	property, ok := c.Properties.Get(key)
	return property, ok && !property.Value.IsAny()
}

// isFigure reports whether a key's value tends to differ from flow to flow.
func isFigure(key policy.Key) bool {
	return key == keySize || key == keyGroupSize || key == keyDeadline
}
