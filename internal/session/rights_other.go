//go:build !linux

package session

import (
	"errors"
	"syscall"
)

func newEnvelope(syscall.Conn) (*descriptor, error) { return nil, errors.ErrUnsupported }
func (d *descriptor) open() (*descriptor, bool)     { return nil, false }
func onlyDescriptor([]byte) (*descriptor, bool)     { return nil, false }
func (d *descriptor) rights() []byte                { return nil }
func (d *descriptor) close()                        {}
