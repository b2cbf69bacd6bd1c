//go:build !linux

package vm

import "testing"

// Main runs the tests.
func Main(m *testing.M) { m.Run() }
