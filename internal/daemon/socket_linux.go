package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// maxSocketPath leaves room for the final zero of sun_path.
const maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1

// claimSocket listens on path. The lock must stay open until the listener is
// closed: it keeps two daemons that start together from clearing each other's socket.
func claimSocket(path string) (listener *net.UnixListener, lock *os.File, err error) {
	switch {
	case path == "":
		return nil, nil, errors.New("this user has no folder for the socket; give --socket, or set XDG_RUNTIME_DIR or HOME")
	case len(path) > maxSocketPath:
		return nil, nil, fmt.Errorf("the socket's path has %d bytes, and the system allows %d; give a shorter --socket", len(path), maxSocketPath)
	case strings.HasPrefix(path, "@"):
		return nil, nil, errors.New("any user could take an abstract socket's name; give --socket a file's path")
	}
	folderMode, socketMode := fs.FileMode(0o700), fs.FileMode(0o600)
	if servesEveryone() {
		folderMode, socketMode = 0o755, 0o666
	}
	if err := makeFolders(filepath.Dir(path), folderMode); err != nil {
		return nil, nil, fmt.Errorf("the socket's folder: %w; give another --socket", err)
	}
	if _, err := socketExists(path); err != nil { // before a lock is left beside it
		return nil, nil, err
	}
	if lock, err = lockSocket(path); err != nil {
		return nil, nil, err
	}
	if err = clearStale(path); err == nil {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	}
	if err == nil {
		if err = os.Chmod(path, socketMode); err != nil {
			_ = listener.Close()
		}
	}
	if err != nil {
		_ = lock.Close()
		return nil, nil, err
	}
	return listener, lock, nil
}

// makeFolders gives the folders that it creates their mode whatever the umask.
func makeFolders(path string, mode fs.FileMode) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := makeFolders(filepath.Dir(path), mode); err != nil {
		return err
	}
	if err := os.Mkdir(path, mode); errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return os.Chmod(path, mode)
}

// lockSocket locks a file beside the socket. The file is never removed, since two daemons
// could then lock two files of one name. Only its owner may open it, so that no other user can
// hold the lock.
func lockSocket(path string) (*os.File, error) {
	lock, err := os.OpenFile(path+".lock", os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, fmt.Errorf("the socket's lock: %w; give another --socket", err)
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
		return lock, nil
	}
	_ = lock.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("another neatd is running on %s; stop it, or give another --socket", path)
	}
	return nil, fmt.Errorf("lock %s: %w", lock.Name(), err)
}

func socketExists(path string) (bool, error) {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err == nil && info.Mode().Type() != fs.ModeSocket:
		return false, fmt.Errorf("%s exists and is not a socket; move it away, or give another --socket", path)
	}
	return err == nil, err
}

// clearStale removes a socket file, but only if a connection to it is refused.
func clearStale(path string) error {
	if exists, err := socketExists(path); !exists {
		return err
	}
	conn, err := net.Dial("unix", path) // never waits: a full backlog is an error
	if errors.Is(err, unix.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err != nil {
		return fmt.Errorf("another program may be using the socket: %w; stop it, or give another --socket", err)
	}
	_ = conn.Close()
	return fmt.Errorf("another program listens on %s; stop it, or give another --socket", path)
}

// peek waits for a connection's first byte, and leaves it to be read.
func peek(conn *net.UnixConn) (byte, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var first [1]byte
	var n int
	if ended := raw.Read(func(fd uintptr) bool {
		n, _, err = unix.Recvfrom(int(fd), first[:], unix.MSG_PEEK)
		return !errors.Is(err, unix.EAGAIN)
	}); ended != nil {
		return 0, ended
	}
	if err == nil && n == 0 {
		err = net.ErrClosed
	}
	return first[0], err
}
