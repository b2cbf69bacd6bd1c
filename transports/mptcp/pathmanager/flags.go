package pathmanager

import (
	"errors"
	"slices"
)

// A wish is what steering last asked for a subflow.
type wish int

const (
	noWish wish = iota
	wishActive
	wishBackup
)

func ordinary(s *subflow) bool { return s.use == Active && s.works() }

// backups says which subflows should have the backup flag. Whatever steering
// wishes, one that policy keeps back has it while an ordinary one works, and
// one of those then lacks it: among backups alone the kernel takes any.
func (c *connection) backups() []bool {
	flags := make([]bool, len(c.subflows))
	spare := slices.IndexFunc(c.subflows, ordinary)
	needed := spare >= 0
	for i, s := range c.subflows {
		if s.use != Active {
			flags[i] = spare >= 0 || s.wish == wishBackup || s.wish == noWish && s.use == Backup
			continue
		}
		flags[i] = s.wish == wishBackup
		if ordinary(s) && !s.flagged {
			spare = i
		}
		needed = needed && (flags[i] || !ordinary(s))
	}
	if needed {
		flags[spare] = false
	}
	return flags
}

// applyFlags clears flags before it sets any, so that a crash between two
// commands leaves an active subflow. It sends the flag of repeat even if unchanged.
func (m *Manager) applyFlags(c *connection, repeat *subflow) (err error) {
	flags := c.backups()
	for _, backup := range []bool{false, true} {
		for i, s := range c.subflows {
			if flags[i] != backup || s.flagged == backup && s != repeat || !s.Established {
				continue
			}
			if failure := m.kernel.SetBackup(c.token, s.Ends, backup); failure != nil {
				err = errors.Join(err, failure)
			} else {
				s.flagged = backup
			}
		}
	}
	return err
}
