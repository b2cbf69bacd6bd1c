//go:build !linux

package soak

import (
	"os"
	"time"
)

var stopSignal, continueSignal os.Signal

func ebpfObjects() ([]Object, Tally, error) { return nil, nil, nil }
func (Object) exists() bool                 { return false }
func cpuTime() time.Duration                { return 0 }
