package terms

import (
	"fmt"
	"math"

	"github.com/neat-go/neat/internal/terms/keys"
	"github.com/neat-go/neat/policy"
)

// Given returns a property, and whether it has a value.
func Given(properties policy.Properties, key policy.Key) (policy.Property, bool) {
	property, ok := properties.Get(key)
	return property, ok && !property.Value.IsAny()
}

// Text returns a property's text, or "" if it has none.
func Text(properties policy.Properties, key policy.Key) string {
	property, _ := properties.Get(key)
	text, _ := property.Value.Text()
	return text
}

// IsTrue reports whether a property is true, or any number but zero.
func IsTrue(properties policy.Properties, key policy.Key) bool {
	property, _ := properties.Get(key)
	number, _ := property.Value.Number()
	return number != 0
}

// IsRequired reports whether a property is a requirement, and not a preference.
func IsRequired(properties policy.Properties, key policy.Key) bool {
	property, _ := properties.Get(key)
	return property.Precedence == policy.Immutable
}

// AsksForTLS recognises security=true, which is another way to ask for TLS.
func AsksForTLS(p policy.Property) bool {
	return p.Key == keys.Security && p.Value.Overlaps(policy.Bool(true)) && !p.Value.Overlaps(policy.Bool(false))
}

// WrongValue is the error for a property whose value is not what want describes.
func WrongValue(property policy.Property, want string) error {
	return fmt.Errorf("%s is %.200s (from %s), but must be %s", property.Key, property.Value, property.Origin, want)
}

// A Reader reads numbers from properties, and keeps the first error.
type Reader struct {
	Properties policy.Properties
	Err        error
}

// Number returns a property's value, if it has one that is valid. Any other value sets
// Err, with want as the description of a valid one.
func (r *Reader) Number(key policy.Key, valid func(float64) bool, want string) (float64, bool) {
	property, given := Given(r.Properties, key)
	if !given {
		return 0, false
	}
	if number, ok := property.Value.Number(); ok && valid(number) {
		return number, true
	}
	if r.Err == nil {
		r.Err = WrongValue(property, want)
	}
	return 0, false
}

// IsWhole returns a check for whole numbers within bounds.
func IsWhole(from, to float64) func(float64) bool {
	return func(n float64) bool { return n >= from && n <= to && n == math.Trunc(n) }
}
