package soak

import "syscall"

const stopSignal, continueSignal = syscall.SIGSTOP, syscall.SIGCONT
