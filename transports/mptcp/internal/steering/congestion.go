package steering

import (
	"strings"
	"syscall"

	"github.com/neat-go/neat/transports/internal/subflow"
)

// A congestion stands in for BBR while a connection sends bursts.
//
// Linux does not tell a subflow's congestion control when the application has
// run out of data. BBR then takes the rate of a few small bursts for the path's,
// and paces the next ones at it. One that goes by a window does not.
type congestion struct {
	set      func(name string) error // nil if the original is to stay
	original string
	replaced bool
}

func newCongestion(socket syscall.RawConn) congestion {
	name, byDefault := subflow.CongestionControl(socket)
	c := congestion{original: name}
	if byDefault && c.paced() { // a program's own choice stands
		c.set = func(name string) error { return subflow.SetCongestionControl(socket, name) }
	}
	return c
}

// paced reports whether BBR is in effect. It alone keeps its window through a pause.
func (c *congestion) paced() bool { return !c.replaced && strings.HasPrefix(c.original, "bbr") }

func (c *congestion) replace() {
	if c.set == nil || c.replaced {
		return
	}
	// Reno is the one that is open to every user.
	if c.replaced = c.set("cubic") == nil || c.set("reno") == nil; !c.replaced {
		c.set = nil
	}
}

func (c *congestion) restore() {
	if c.replaced {
		c.replaced = c.set(c.original) != nil
	}
}
