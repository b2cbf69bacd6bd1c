package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
)

const (
	// searchInterval is how soon a program notices a daemon that was started
	// after it. Looking for each dial would slow those that have none.
	searchInterval = time.Second

	// busyPause follows a connection that the daemon's full backlog refused.
	busyPause = 5 * time.Millisecond
)

// A Finder keeps a program's one session. The zero value is ready, and it is
// safe for concurrent use.
type Finder struct {
	current atomic.Pointer[Client]
	sources Sources // outlive each session

	// mu is never held while waiting for the daemon, or calling a Source.
	mu        sync.Mutex
	setting   string // of NEAT_SOCKET, for which the rest holds
	searched  time.Time
	busySince time.Time
	retrying  bool
	rejoining bool
}

// Find returns the session with the daemon, or nil if there is no daemon. If
// NEAT_SOCKET names one, its absence is an error.
func (f *Finder) Find(ctx context.Context) (*Client, error) {
	for {
		client, err := f.search()
		if !errors.Is(err, errBusy) {
			return client, err
		}
		select {
		case <-time.After(busyPause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

var errBusy = errors.New("the daemon's backlog is full")

func (f *Finder) search() (*Client, error) {
	setting := os.Getenv(paths.SocketVariable)
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.current.Load()
	switch {
	case old != nil && !old.Lost() && setting == f.setting:
		return old, nil
	case old != nil:
		old.Close()
		f.current.Store(nil)
	case setting == f.setting && time.Since(f.searched) < searchInterval:
		return nil, nil
	}
	f.setting, f.searched = setting, time.Time{}
	sockets, named := paths.Sockets()
	for _, socket := range sockets {
		conn, err := Connect(socket, named)
		switch {
		case err == nil:
			client := newClient(conn, &f.sources, f.retryLater)
			f.current.Store(client)
			f.busySince = time.Time{}
			go client.announceAll() // there may be many, and the caller has a dial to make
			return client, nil
		case errors.Is(err, syscall.EAGAIN) && f.worthWaiting():
			return nil, errBusy
		case named:
			return nil, Unreachable(err)
		}
	}
	f.searched = time.Now()
	return nil, nil
}

func (f *Finder) worthWaiting() bool {
	if f.busySince.IsZero() {
		f.busySince = time.Now()
	}
	return time.Since(f.busySince) < patience
}

// retryLater looks for the next daemon for as long as there are flows to list in it.
func (f *Finder) retryLater() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.retrying || f.sources.empty() || f.setting == paths.NoSocket {
		return
	}
	f.retrying = true
	time.AfterFunc(searchInterval, func() {
		f.mu.Lock()
		f.retrying = false
		f.mu.Unlock()
		if !f.sources.empty() {
			if client, _ := f.search(); client == nil {
				f.retryLater()
			}
		}
	})
}

// A Rejoiner is a [Source] that can go back to the daemon after doing without it.
type Rejoiner interface{ Rejoin() }

// RejoinLater has the flows rejoin once a daemon answers: the one that fell
// silent, or the next.
func (f *Finder) RejoinLater() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.rejoining {
		return
	}
	f.rejoining = true
	time.AfterFunc(searchInterval, func() {
		f.mu.Lock()
		f.rejoining = false
		f.mu.Unlock()
		answers := func() bool { client := f.Current(); return client != nil && !client.Silent() }
		if !answers() && !f.sources.empty() {
			f.RejoinLater()
			return
		}
		for _, source := range f.sources.all() {
			if !answers() {
				f.RejoinLater()
				return
			}
			if flow, ok := source.(Rejoiner); ok {
				flow.Rejoin()
			}
		}
	})
}

// Current returns the session if there is one, and does not look for it.
func (f *Finder) Current() *Client {
	if client := f.current.Load(); client != nil && !client.Lost() {
		return client
	}
	return nil
}

// Track lists a flow in the daemon, and in any that follows it, until untrack is called.
func (f *Finder) Track(source Source) (untrack func()) {
	id := f.sources.Add(source)
	if client := f.Current(); client != nil {
		client.announce(id, source)
	} else {
		f.retryLater()
	}
	return func() {
		f.sources.Remove(id)
		if client := f.Current(); client != nil {
			client.retire(id, source)
		}
	}
}

// Named reports whether NEAT_SOCKET names a daemon.
func Named() bool {
	setting := os.Getenv(paths.SocketVariable)
	return setting != "" && setting != paths.NoSocket
}

// Unreachable is the error for a named daemon that is absent or silent.
func Unreachable(cause error) error {
	if runtime.GOOS != "linux" {
		return fmt.Errorf("the daemon that %[1]s names cannot be reached: %[2]w; neatd needs Linux, so unset %[1]s", paths.SocketVariable, cause)
	}
	return fmt.Errorf("the daemon that %[1]s names cannot be reached: %[2]w; start neatd, or set %[1]s=none to do without its policy", paths.SocketVariable, cause)
}

// Connect opens one of [paths.Sockets], if its daemon is to be trusted. It does
// not wait: a Unix socket accepts or refuses at once.
func Connect(socket string, named bool) (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket, Net: "unix"})
	if err != nil {
		return nil, err
	}
	// Nobody else gets to set our policy by getting a socket into place. The
	// system's place is root's to give away, as to a service's own user.
	if !named && socket != paths.SystemSocket {
		if daemon, err := peer.Of(conn); err != nil || !daemon.Admin() {
			_ = conn.Close()
			return nil, errors.New("the socket is another user's")
		}
	}
	return conn, nil
}
