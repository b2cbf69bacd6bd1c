package memory

import (
	"container/list"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/cib"
)

// sweepInterval spaces the sweeps for aged records, since each visits every user.
const sweepInterval = time.Minute

// A record is one user's knowledge of one path.
type record struct {
	serial uint64 // its key on disk
	uid    int
	path   cib.Path
}

type entry struct {
	record
	element *list.Element
	stored  bool // the disk may have it
}

type user struct {
	entries map[cib.PathKey]*entry
	recent  list.List // of *entry, the least recently updated first
	peak    int       // the most that entries has held
}

func (u *user) oldest() *entry { return u.recent.Front().Value.(*entry) }

// A table holds the records within their bounds, and knows which of them the
// disk lacks. It is not safe for concurrent use.
type table struct {
	owner  int
	users  map[int]*user // none is empty
	size   int
	serial uint64
	swept  time.Time

	// Neither changed nor removed outgrows the table, however long the disk fails.
	changed map[*entry]struct{}
	removed []uint64
}

func newTable(owner int) *table {
	return &table{owner: owner, users: make(map[int]*user), changed: make(map[*entry]struct{})}
}

func (t *table) find(uid int, key cib.PathKey) *entry {
	if u := t.users[uid]; u != nil {
		return u.entries[key]
	}
	return nil
}

// touch returns the entry to change, or nil if there is no room for this user.
func (t *table) touch(uid int, key cib.PathKey, now time.Time) *entry {
	if now.Sub(t.swept).Abs() >= sweepInterval {
		t.sweep(now)
	}
	e := t.find(uid, key)
	if e == nil {
		if !t.hasRoom(uid) {
			u := t.users[uid]
			if u == nil {
				return nil
			}
			t.remove(u.oldest())
		}
		e = t.add(uid, key)
	}
	t.users[uid].recent.MoveToBack(e.element)
	t.changed[e] = struct{}{}
	return e
}

func (t *table) hasRoom(uid int) bool {
	admin := uid == 0 || uid == t.owner
	u := t.users[uid]
	if u == nil {
		return admin || len(t.users) < maxUsers
	}
	held := len(u.entries)
	return held < maxPathsPerUser && (admin || held < reservedPaths || t.size < sharedPaths)
}

func (t *table) add(uid int, key cib.PathKey) *entry {
	u := t.users[uid]
	if u == nil {
		u = &user{entries: make(map[cib.PathKey]*entry)}
		t.users[uid] = u
	}
	// A short name may be part of a long message, which it would keep alive.
	key.Network.Interface = strings.Clone(key.Network.Interface)
	key.Transport = cib.Transport(strings.Clone(string(key.Transport)))
	t.serial++
	e := &entry{record: record{serial: t.serial, uid: uid, path: cib.Path{Key: key}}}
	e.element = u.recent.PushBack(e)
	u.entries[key] = e
	u.peak = max(u.peak, len(u.entries))
	t.size++
	return e
}

func (t *table) remove(e *entry) {
	u := t.users[e.uid]
	u.recent.Remove(e.element)
	delete(u.entries, e.path.Key)
	if len(u.entries) == 0 {
		delete(t.users, e.uid)
	}
	t.size--
	delete(t.changed, e)
	if e.stored {
		t.removed = append(t.removed, e.serial)
	}
}

func (t *table) sweep(now time.Time) {
	t.swept = now
	for _, u := range t.users {
		for len(u.entries) > 0 && u.oldest().path.Expired(now) {
			t.remove(u.oldest())
		}
		// A Go map never shrinks, so a map that has become much smaller is rebuilt.
		if len(u.entries) < u.peak/4 {
			entries := make(map[cib.PathKey]*entry, len(u.entries))
			maps.Copy(entries, u.entries)
			u.entries, u.peak = entries, len(entries)
		}
	}
}

func (t *table) paths(uid int, now time.Time) []cib.Path {
	u := t.users[uid]
	if u == nil {
		return nil
	}
	paths := make([]cib.Path, 0, len(u.entries))
	for element := u.recent.Back(); element != nil; element = element.Prev() {
		if path := element.Value.(*entry).path; !path.Expired(now) {
			paths = append(paths, path)
		}
	}
	return paths
}

// restore fills an empty table. The records get new serials, since the first
// save replaces the file.
func (t *table) restore(records []record, now time.Time) {
	slices.SortStableFunc(records, func(a, b record) int { return a.path.Updated.Compare(b.path.Updated) })
	for _, r := range records {
		if !r.path.Expired(now) && t.find(r.uid, r.path.Key) == nil {
			t.add(r.uid, r.path.Key).path = r.path
		}
	}
}

// A batch is what one transaction writes.
type batch struct {
	put     []record
	removed []uint64
	size    int // the records that the file then holds
}

func (t *table) unsaved() bool { return len(t.changed) > 0 || len(t.removed) > 0 }

// takeChanges returns what changed since the last call, or all records.
func (t *table) takeChanges(all bool) batch {
	b := batch{size: t.size}
	take := func(e *entry) {
		e.stored = true
		b.put = append(b.put, e.record)
	}
	if all {
		b.put = make([]record, 0, t.size)
		for _, u := range t.users {
			for _, e := range u.entries {
				take(e)
			}
		}
	} else {
		b.put, b.removed = make([]record, 0, len(t.changed)), t.removed
		for e := range t.changed {
			take(e)
		}
	}
	t.changed, t.removed = make(map[*entry]struct{}), nil
	return b
}
