//go:build !linux

package api

func isReadable(uintptr) bool { return true }

func isDisconnected(uintptr) bool { return false }
