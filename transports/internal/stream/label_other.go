//go:build !linux

package stream

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/neat-go/neat/transports"
)

var errNeedsLinux = fmt.Errorf("it needs Linux: %w", errors.ErrUnsupported)

func bindSource(uintptr, netip.Addr) error { return errNeedsLinux }

func connectLabelled(uintptr, netip.AddrPort, transports.FlowLabel) error { return errNeedsLinux }
