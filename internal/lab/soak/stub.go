//go:build !linux

package soak

import "os"

var stopSignal, continueSignal os.Signal

func ebpfObjects() (Tally, error) { return nil, nil }
