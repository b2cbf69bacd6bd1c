package kernel

import (
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// One flow makes a record at most every minGap, and all flows together at most every
// gapPerFlow. At lower rates there is a record for each acknowledgement.
const (
	minGap     = 50 * time.Microsecond
	gapPerFlow = 10 * time.Microsecond
)

// A table hands out the slots, and passes each record of the ring to its slot's tap.
type table struct {
	slots []slot // shared with the kernel

	mu      sync.Mutex
	ring    ring
	taps    []*Tap   // by slot; nil where it is free
	free    []uint32 // the indexes of the nil taps
	serial  uint32
	busy    int      // taps that are awake
	watcher *os.File // open while there is a tap
}

func (t *table) open(slots, records *ebpf.Map) error {
	count := int(slots.MaxEntries())
	memory, err := unix.Mmap(slots.FD(), 0, count*int(unsafe.Sizeof(slot{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	if t.ring, err = openRing(records); err != nil {
		_ = unix.Munmap(memory)
		return err
	}
	t.slots = unsafe.Slice((*slot)(unsafe.Pointer(&memory[0])), count)
	return nil
}

func (t *table) add(wake func()) (*Tap, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.free) == 0 {
		if len(t.taps) == len(t.slots) {
			return nil, fmt.Errorf("all %d slots of the ebpf datapath are in use; close some flows", len(t.slots))
		}
		t.free, t.taps = append(t.free, uint32(len(t.taps))), append(t.taps, nil)
	}
	if t.watcher == nil {
		var err error
		if t.watcher, err = t.ring.watch(t.drain); err != nil {
			return nil, err
		}
	}
	index := t.free[0] // the slot that has been free the longest, which no program can still be writing
	t.free = t.free[1:]
	t.serial = max(t.serial+1, 1)
	tap := &Tap{table: t, id: slotID{index, t.serial}, slot: &t.slots[index], wake: wake}
	*tap.slot = slot{}
	tap.slot.gap.Store(uint32(minGap))
	tap.slot.generation.Store(t.serial)
	t.taps[index] = tap
	t.busy++
	return tap, nil
}

func (t *table) remove(tap *Tap) {
	t.mu.Lock()
	if t.taps[tap.id.Index] != tap {
		t.mu.Unlock()
		return
	}
	tap.setAsleep(true)
	tap.slot.generation.Store(0)
	t.taps[tap.id.Index], t.free = nil, append(t.free, tap.id.Index)
	var watcher *os.File
	if len(t.free) == len(t.taps) {
		watcher, t.watcher = t.watcher, nil
	}
	t.mu.Unlock()
	if watcher != nil {
		_ = watcher.Close() // waits for a drain, so not under the lock
	}
}

func (t *table) drain() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drainLocked()
}

func (t *table) drainLocked() {
	overflowed := t.ring.drain(func(r *Record) {
		tap := t.taps[r.id.Index]
		if tap == nil || tap.id != r.id {
			return
		}
		if r.At != 0 { // a record without a time only says that the socket has been released
			tap.pending = append(tap.pending, *r)
		}
		tap.wakeIfAsleep()
	})
	if overflowed {
		for _, tap := range t.taps {
			if tap != nil {
				tap.wakeIfAsleep()
			}
		}
	}
}

// InUse returns the number of slots that are taken.
func (t *table) InUse() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.taps) - len(t.free)
}
