//go:build !linux

package steer

import "time"

func sinceBoot() time.Duration { return groupTime() }
