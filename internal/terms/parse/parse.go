// Package parse reads deadlines, sizes and priorities as people write them, for
// the command and the proxy alike.
//
// Its errors go on from the name of what was read, as in "--size is no size".
// They do not repeat the text, which may be a misplaced password.
package parse

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Size reads a number of bytes, such as 1500, 40GB or 4.5GiB.
func Size(text string) (int64, error) {
	bytes, err := humanize.ParseBytes(text)
	// A comma is a decimal mark to some and groups thousands for others.
	if err != nil || bytes > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, errors.New("is no size below 8 EiB: write it like 1500, 40GB or 4.5GiB")
	}
	return int64(bytes), nil
}

// Priority reads a weight.
func Priority(text string) (float64, error) {
	weight, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(weight > 0 && weight <= math.MaxFloat64) {
		return 0, errors.New("is no weight: give a positive number such as 3 or 0.5, and more to get more")
	}
	return weight, nil
}
