package steering

import (
	"errors"
	"strings"
	"syscall"

	"github.com/neat-go/neat/transports/internal/subflow"
)

// A bbrSubstitute replaces BBR with another congestion control while a connection sends
// bursts.
//
// Linux does not tell a subflow's congestion control when the application has run out of data.
// BBR then takes the rate of a few small bursts for the path's rate, and paces the next bursts
// at it. A window-based algorithm has no such fault.
type bbrSubstitute struct {
	set      func(name string) error // nil if the original is to stay
	original string
	replaced bool
}

var errTakenOver = errors.New("the socket has been given another congestion control")

func newBBRSubstitute(socket syscall.RawConn) bbrSubstitute {
	name, byDefault := subflow.CongestionControl(socket)
	c := bbrSubstitute{original: name}
	if byDefault && c.usesBBR() { // an algorithm that the program chose is left alone
		c.set = func(name string) error {
			// The flow may have been given a controller since.
			if now, _ := subflow.CongestionControl(socket); now != c.original && now != "cubic" && now != "reno" {
				return errTakenOver
			}
			return subflow.SetCongestionControl(socket, name)
		}
	}
	return c
}

// usesBBR reports whether BBR is in effect. Unlike the others, BBR keeps its window while
// idle.
func (c *bbrSubstitute) usesBBR() bool { return !c.replaced && strings.HasPrefix(c.original, "bbr") }

func (c *bbrSubstitute) replace() {
	if c.set == nil || c.replaced {
		return
	}
	// Every user may choose Reno, but Cubic may be restricted.
	if c.replaced = c.set("cubic") == nil || c.set("reno") == nil; !c.replaced {
		c.set = nil
	}
}

func (c *bbrSubstitute) restore() {
	if c.replaced {
		c.replaced = c.set(c.original) != nil
	}
}
