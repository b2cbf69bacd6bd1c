//go:build !linux

package steer

import (
	"errors"
	"syscall"
)

func congestionOf(syscall.Conn) (string, error) { return "", errors.ErrUnsupported }
func reclaim(syscall.Conn, string) error        { return errors.ErrUnsupported }
func measure(syscall.Conn) measurement          { return measurement{} }
func pathOf(syscall.Conn) string                { return "" }
func checkConnectedTCP(syscall.Conn) error      { return errors.ErrUnsupported }
