//go:build !linux

package meter

import "errors"

func setCongestion(uintptr, Congestion) error { return errors.ErrUnsupported }

func setBlocking(uintptr) error { return errors.ErrUnsupported }
