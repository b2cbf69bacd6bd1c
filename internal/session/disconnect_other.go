//go:build !linux

package session

import "syscall"

// Disconnect does nothing here, where no socket is lent and none is MPTCP.
func Disconnect(syscall.Conn) {}
