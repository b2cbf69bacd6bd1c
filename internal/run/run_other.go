//go:build !linux

package run

import (
	"errors"
	"fmt"
)

func check() error {
	return fmt.Errorf("neat run needs Linux: %w", errors.ErrUnsupported)
}

func run(Job) error { return check() }
