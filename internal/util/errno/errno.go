// Package errno recognises the errors of sockets on every system. Windows has
// numbers of its own, which [errors.Is] does not match with those of [syscall].
package errno

import (
	"errors"
	"slices"
	"syscall"
)

// Is reports whether err is one of the codes, or this system's form of one.
func Is(err error, codes ...syscall.Errno) bool {
	return err != nil && slices.ContainsFunc(codes, func(code syscall.Errno) bool {
		native, ok := nativeCodes[code]
		return errors.Is(err, code) || ok && errors.Is(err, native)
	})
}
