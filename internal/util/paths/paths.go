// Package paths says where NEAT's files are by default.
package paths

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// PolicyDir returns the default folder of policy and CIB files: under /etc for
// root, and in the user's configuration folder otherwise. It is "" for a user
// who has none.
func PolicyDir() string {
	if os.Geteuid() == 0 {
		return "/etc/neat/policy"
	}
	config, err := os.UserConfigDir()
	if err != nil {
		return ""
	}
	return filepath.Join(config, "neat", "policy")
}

// ExistingPolicyDir returns [PolicyDir], or "" if there is no such folder. A folder that
// exists but cannot be read is returned, so that reading it fails visibly. A folder inside a
// home that this user cannot enter, as after su, counts as absent.
func ExistingPolicyDir() string {
	dir := PolicyDir()
	_, err := os.Lstat(dir)
	if errors.Is(err, fs.ErrPermission) {
		_, err = os.Lstat(filepath.Dir(dir))
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return ""
	}
	return dir
}
