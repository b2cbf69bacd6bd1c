package assoctest

import (
	"testing"
	"time"
)

func TestMemory(t *testing.T) {
	Run(t, Options{Stack: &Memory{Delay: time.Millisecond, Jitter: time.Millisecond, Loss: 0.05, Rate: 1e9}, VirtualTime: true})
}
