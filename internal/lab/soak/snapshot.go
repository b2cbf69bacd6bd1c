package soak

import (
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

// A Snapshot lists the resources that a process holds. Each tally counts them by sort.
type Snapshot struct {
	// Open is the work that the process has begun and not finished.
	Open                          Tally
	Goroutines, Descriptors, EBPF Tally
	// Heap is the bytes that survive a garbage collection, and Stacks is the bytes of
	// goroutine stacks.
	Heap, Stacks int64
	// Objects are the eBPF objects that the process holds.
	Objects []Object
	// Began and Ended are the process's CPU time before and after the snapshot was taken.
	Began, Ended time.Duration
}

// An Object is an eBPF program, map or link, by the kernel's number.
type Object struct {
	Sort string
	ID   uint32
}

// A Tally counts by name.
type Tally map[string]int

// Total adds up the counts.
func (t Tally) Total() (n int) {
	for _, count := range t {
		n += count
	}
	return n
}

// Beyond returns the counts by which t exceeds before.
func (t Tally) Beyond(before Tally) Tally {
	more := Tally{}
	for name, count := range t {
		if count > before[name] {
			more[name] = count - before[name]
		}
	}
	return more
}

func (t Tally) String() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(t)) {
		parts = append(parts, fmt.Sprintf("%d × %s", t[name], name))
	}
	return strings.Join(parts, "; ")
}

// HeapAllowance is how much the heap may grow, for caches and the buckets of maps.
// Both are bounded.
const HeapAllowance = 1 << 20

// within reports whether c holds no more than before.
func (c Snapshot) within(before Snapshot) bool {
	return len(c.Open) == 0 && c.Heap <= before.Heap+HeapAllowance &&
		c.Goroutines.Total() <= before.Goroutines.Total() && c.Descriptors.Total() <= before.Descriptors.Total() && c.EBPF.Total() <= before.EBPF.Total()
}

const ownDescriptors = "/proc/self/fd"

func takeSnapshot() (c Snapshot, err error) {
	began := cpuTime()
	// A sync.Pool frees its contents only in the second collection.
	runtime.GC()
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	c = Snapshot{Began: began, Heap: int64(memory.HeapAlloc), Stacks: int64(memory.StackInuse), Goroutines: goroutines(), Descriptors: Tally{}}
	entries, err := os.ReadDir(ownDescriptors)
	if err != nil {
		return c, err
	}
	for _, entry := range entries {
		if target, err := os.Readlink(filepath.Join(ownDescriptors, entry.Name())); err == nil { // an error means that it has been closed
			sort, _, _ := strings.Cut(target, ":[")
			c.Descriptors[sort]++
		}
	}
	c.Objects, c.EBPF, err = ebpfObjects()
	c.Ended = cpuTime()
	return c, err
}

// goroutines counts the goroutines by their innermost function outside the runtime and the poller.
func goroutines() Tally {
	var records []runtime.StackRecord
	n, fits := runtime.NumGoroutine(), false
	for !fits {
		records = make([]runtime.StackRecord, 2*n)
		n, fits = runtime.GoroutineProfile(records)
	}
	t := Tally{}
	for _, record := range records[:n] {
		var name string
		for frames, more := runtime.CallersFrames(record.Stack()), true; more && !strings.Contains(name, "/"); {
			var frame runtime.Frame
			if frame, more = frames.Next(); !strings.HasPrefix(frame.Function, "runtime.") && !strings.HasPrefix(frame.Function, "internal/") {
				name = frame.Function
			}
		}
		t[path.Base(name)]++
	}
	return t
}
