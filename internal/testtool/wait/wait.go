// Package wait lets a test wait for a state that no event announces, such as one in the
// kernel or in another process. Prefer a channel, or virtual time, where there is one.
package wait

import (
	"testing"
	"time"
)

const (
	// timeout only keeps a broken test from hanging, however busy the machine is.
	timeout  = 20 * time.Second
	interval = 2 * time.Millisecond
)

// Until polls until holds returns true. If it never does, the test fails and names what.
func Until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(interval) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting after %v: %s", timeout, what)
		}
	}
}
