//go:build !linux

package transports

import "syscall"

func multipathStats(syscall.RawConn) (Stats, bool) { return Stats{}, false }

func tcpStats(uintptr) (Stats, bool) { return Stats{}, false }
func pendingError(int) error         { return nil }
