package paths

import (
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// SocketVariable names the daemon's socket.
	SocketVariable = "NEAT_SOCKET"
	// NoSocket is its value when no daemon is to be used.
	NoSocket = "none"

	// SystemSocket is where the daemon for all users listens.
	SystemSocket = "/run/neat/neatd.sock"
)

// StateDir returns the default folder of the daemon's state. It is "" for a
// user who has no home.
func StateDir() string {
	if os.Geteuid() == 0 {
		return "/var/lib/neat"
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "neat")
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".local", "state", "neat")
}

// Socket returns where this user's daemon listens by default, or "" if the
// user has no folder for it.
func Socket() string {
	if os.Geteuid() == 0 {
		return SystemSocket
	}
	if runtime := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(runtime) {
		return filepath.Join(runtime, "neat", "neatd.sock")
	}
	if state := StateDir(); state != "" {
		return filepath.Join(state, "neatd.sock")
	}
	return ""
}

// Sockets returns where to look for a daemon: only where [SocketVariable] says,
// if that is set, and else at the user's own socket and then the system's.
func Sockets() (paths []string, named bool) {
	switch path := os.Getenv(SocketVariable); path {
	case NoSocket:
		return nil, false
	case "":
	default:
		return []string{path}, true
	}
	for _, path := range []string{Socket(), SystemSocket} {
		if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeSocket && (len(paths) == 0 || paths[0] != path) {
			paths = append(paths, path)
		}
	}
	return paths, false
}
