//go:build !linux

package version

// KernelBefore needs Linux.
func KernelBefore(int, int) bool { return false }
