package soak

import (
	"syscall"
	"time"
)

const stopSignal, continueSignal = syscall.SIGSTOP, syscall.SIGCONT

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
