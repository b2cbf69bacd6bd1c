//go:build !linux

package terms

import "time"

var started = time.Now()

// sinceBoot counts from the start of the process instead. Only Linux keeps deadlines.
func sinceBoot() time.Duration { return time.Since(started) }
