// Package cib is the characteristics information base: what this host knows
// of its interfaces and routes, of its kernel, and of the paths that it has
// used. Policies see this information as facts, which are immutable properties.
package cib

import (
	"container/list"
	"net/netip"
	"sync"
)

// A Base holds the information, in bounded memory. It is safe for concurrent
// use, and runs no goroutine: it notices a change in the system at the next
// call. All calls must come from one network namespace.
type Base struct {
	hostMu  sync.Mutex
	watcher watcher
	epoch   Epoch
	host    *host // nil until needed, and after a change

	pathMu sync.Mutex
	paths  map[PathKey]*list.Element
	recent list.List // of *Path, the least recently updated first
}

// New returns a Base with no path records.
func New() *Base {
	return &Base{paths: make(map[PathKey]*list.Element)}
}

// Close releases the socket on which the Base learns of changes in the system.
// The Base stays usable, and opens a new socket when it needs one.
func (b *Base) Close() error {
	b.hostMu.Lock()
	defer b.hostMu.Unlock()
	return b.watcher.close()
}

// An Epoch is a stretch of time in which no interface, address or route changed.
type Epoch uint64

// Epoch returns the current epoch. Anything derived from [Base.Routes] in an
// earlier epoch is out of date.
func (b *Base) Epoch() Epoch {
	b.hostMu.Lock()
	defer b.hostMu.Unlock()
	b.checkForChanges()
	return b.epoch
}

func (b *Base) checkForChanges() {
	if b.watcher.changed() {
		b.epoch++
		b.host = nil
	}
}

// A host caches the interfaces and routes of one epoch.
type host struct {
	interfaces []Interface
	routes     map[netip.Addr][]Route
}

// maxCachedRoutes bounds the destinations whose routes are kept in one epoch.
const maxCachedRoutes = 4096

func (b *Base) currentHost() (*host, error) {
	b.checkForChanges()
	if b.host == nil {
		interfaces, err := readInterfaces()
		if err != nil {
			return nil, err
		}
		b.host = &host{interfaces: interfaces, routes: make(map[netip.Addr][]Route)}
	}
	return b.host, nil
}

// Interfaces returns the system's interfaces. The caller must not change them.
func (b *Base) Interfaces() ([]Interface, error) {
	b.hostMu.Lock()
	defer b.hostMu.Unlock()
	host, err := b.currentHost()
	if err != nil {
		return nil, err
	}
	return host.interfaces, nil
}

// Routes returns one route to destination for each interface that has one, with
// the system's own choice first. The result is empty if there is no route, or if
// the system cannot be asked. The caller must not change the result.
func (b *Base) Routes(destination netip.Addr) []Route {
	if destination = destination.Unmap(); !destination.IsValid() {
		return nil
	}
	b.hostMu.Lock()
	defer b.hostMu.Unlock()
	host, err := b.currentHost()
	if err != nil {
		return nil
	}
	routes, known := host.routes[destination]
	if !known {
		if len(host.routes) == maxCachedRoutes {
			clear(host.routes)
		}
		// An empty result is not cached. Its cause may be a lack of file descriptors,
		// and no notification says when that is over.
		if routes = findRoutes(destination, host.interfaces); len(routes) > 0 {
			host.routes[destination] = routes
		}
	}
	return routes
}
