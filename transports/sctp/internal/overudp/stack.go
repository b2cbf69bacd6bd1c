package overudp

import (
	"errors"
	"fmt"
	"time"

	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

const (
	defaultStreams = 1024
	// NATs commonly forget a UDP mapping after 30 s.
	defaultHeartbeat = 15 * time.Second
	defaultDeadAfter = time.Minute

	// Each is enough for 800 Mbit/s at 40 ms, and is taken only when used.
	receiveWindow = 4 << 20
	sendBuffer    = 4 << 20
	maxMessage    = sendBuffer
)

// Stack is an [assoc.Stack]. The zero value is ready for use.
type Stack struct {
	socketBuffer int // bytes to ask of the kernel, which may grant far less; 0 is receiveWindow
}

// New returns the stack.
func New() assoc.Stack { return Stack{} }

// Features never fails.
func (Stack) Features() (assoc.Features, error) {
	return assoc.Features{RetransmitLimit: true, LifetimeLimit: true}, nil
}

func checkConfig(config assoc.Config) error {
	if len(config.LocalAddrs) > 0 || len(config.RemoteAddrs) > 0 {
		return &transports.SettingError{
			Setting: "further addresses",
			Err:     fmt.Errorf("multihoming needs kernel SCTP: %w", errors.ErrUnsupported),
		}
	}
	return nil
}
