package cib

import (
	"container/list"
	"time"
)

// maxPaths bounds the records, at about 500 bytes each. At the limit, the least
// recently updated record is evicted.
const maxPaths = 1 << 16

// Record notes how an attempt on a path ended, and what it measured.
func (b *Base) Record(key PathKey, outcome Outcome, m Measurement, now time.Time) {
	b.pathMu.Lock()
	defer b.pathMu.Unlock()
	b.update(key, now).Record(outcome, m, now)
}

// Measure adds the figures of an open connection. It does not change the path's
// standing, since the connection may have been opened before the latest failure.
func (b *Base) Measure(key PathKey, m Measurement, now time.Time) {
	b.pathMu.Lock()
	defer b.pathMu.Unlock()
	b.update(key, now).Measure(m, now)
}

// Path returns the record of a path. It is empty if the path is not known, or
// if its record has aged out.
func (b *Base) Path(key PathKey, now time.Time) Path {
	b.pathMu.Lock()
	defer b.pathMu.Unlock()
	if element := b.paths[key]; element != nil && !pathAt(element).Expired(now) {
		return *pathAt(element)
	}
	return Path{Key: key}
}

// update returns the record of a path, adding one if need be, and marks it as
// the most recently updated.
func (b *Base) update(key PathKey, now time.Time) *Path {
	element := b.paths[key]
	if element == nil {
		b.evict(now)
		element = b.recent.PushBack(&Path{Key: key})
		b.paths[key] = element
	}
	b.recent.MoveToBack(element)
	return pathAt(element)
}

// evict removes expired records, and as many more as it takes to fit a new one.
func (b *Base) evict(now time.Time) {
	for oldest := b.recent.Front(); oldest != nil; oldest = b.recent.Front() {
		if len(b.paths) < maxPaths && !pathAt(oldest).Expired(now) {
			return
		}
		delete(b.paths, pathAt(oldest).Key)
		b.recent.Remove(oldest)
	}
}

func pathAt(element *list.Element) *Path { return element.Value.(*Path) }
