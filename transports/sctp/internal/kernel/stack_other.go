//go:build !linux

package kernel

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func probe() error {
	return fmt.Errorf("kernel SCTP needs Linux; use SCTP over UDP: %w", errors.ErrUnsupported)
}

// Dial fails with [errors.ErrUnsupported].
func (Stack) Dial(context.Context, netip.AddrPort, assoc.Config) (assoc.Association, error) {
	return nil, probe()
}

// Listen fails with [errors.ErrUnsupported].
func (Stack) Listen(context.Context, string, assoc.Config) (assoc.Listener, error) {
	return nil, probe()
}
