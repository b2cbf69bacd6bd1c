//go:build !linux && !darwin && !windows

package overudp

func setDontFragment(uintptr, int) bool { return false }
