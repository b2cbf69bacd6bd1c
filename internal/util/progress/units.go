package progress

import (
	"fmt"
	"time"
)

// Bytes is an amount of data.
type Bytes int64

// String gives three figures in binary units, such as "1.50 MiB".
func (b Bytes) String() string {
	return scaled(float64(b), 1024, "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
}

// A BitRate is a speed in bits per second.
type BitRate float64

// RateOf is the speed at which n bytes take the time d, or zero if d is not positive.
func RateOf(n Bytes, d time.Duration) BitRate {
	if d <= 0 {
		return 0
	}
	return BitRate(float64(n) * 8 / d.Seconds())
}

// String gives three figures in decimal units, such as "19.3 Mbit/s".
func (r BitRate) String() string {
	return scaled(float64(r), 1000, "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s")
}

// scaled formats v with three significant figures. Its thresholds are the values that would
// round up to one more figure.
func scaled(v, step float64, units ...string) string {
	if v < 0 {
		return "-" + scaled(-v, step, units...)
	}
	unit := 0
	for ; v >= 999.5 && unit < len(units)-1; unit++ {
		v /= step
	}
	decimals := 2
	switch {
	case unit == 0 || v >= 99.95:
		decimals = 0
	case v >= 9.995:
		decimals = 1
	}
	return fmt.Sprintf("%.*f %s", decimals, v, units[unit])
}

// remaining gives a time to wait in its two largest units.
func remaining(seconds float64) string {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	if seconds >= 99*day {
		return "--"
	}
	switch s := int(seconds + 0.5); {
	case s < minute:
		return fmt.Sprintf("%ds", s)
	case s < hour:
		return fmt.Sprintf("%dm%02ds", s/minute, s%minute)
	case s < day:
		return fmt.Sprintf("%dh%02dm", s/hour, s%hour/minute)
	default:
		return fmt.Sprintf("%dd%02dh", s/day, s%day/hour)
	}
}
