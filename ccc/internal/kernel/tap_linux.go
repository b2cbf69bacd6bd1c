package kernel

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// A Tap is Go's end of one program on one socket. It holds no descriptor. It is
// not safe for concurrent use.
type Tap struct {
	table       *table
	id          slotID
	slot        *slot
	wake        func()
	deleteEntry func() // nil if the kernel removes the entry with the socket
	taken       []Record

	// Guarded by the table.
	pending []Record
	asleep  bool
}

// Send puts a TCP socket, or an MPTCP socket that has fallen back, under our congestion control,
// with a first window in bytes. If atMostReno, no window counts beyond what Reno would have. After
// [Tap.Sleep], the next record calls wake, which must not use a Tap.
func (p *Programs) Send(fd int, window int64, atMostReno bool, wake func()) (*Tap, error) {
	if protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL); protocol == unix.IPPROTO_MPTCP {
		return p.sendAfterFallback(fd, window, atMostReno, wake)
	}
	if err := detach(fd); err != nil {
		return nil, err
	}
	tap, err := p.addSender(window, atMostReno, wake)
	if err != nil {
		return nil, err
	}
	if err = p.tcp.maps[sendersMap].Update(int32(fd), tap.id, ebpf.UpdateAny); err == nil {
		err = p.tcp.attach(fd)
	}
	if err != nil {
		tap.Close()
		return nil, err
	}
	return tap, nil
}

// detach takes our congestion control off a socket that already has it, since that would not
// read a new slot ID.
func detach(fd int) error {
	if name, _ := unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION); strings.HasPrefix(name, NamePrefix) {
		return SetCongestion(fd, "reno")
	}
	return nil
}

func (p *Programs) addSender(window int64, atMostReno bool, wake func()) (*Tap, error) {
	tap, err := p.add(wake)
	if err != nil {
		return nil, err
	}
	if tap.SetWindow(window, 0); atMostReno {
		tap.slot.atMostReno.Store(1)
	}
	return tap, nil
}

// Probe reports the data that arrives at a TCP socket. Wake is as for [Programs.Send].
func (p *Programs) Probe(fd int, wake func()) (*Tap, error) {
	cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_COOKIE)
	if err != nil {
		return nil, os.NewSyscallError("getsockopt SO_COOKIE", err)
	}
	tap, err := p.add(wake)
	if err != nil {
		return nil, err
	}
	receivers := p.tcp.maps[receiversMap]
	tap.deleteEntry = func() { _ = receivers.Delete(cookie) } // an entry that is already gone does not matter
	if err = receivers.Update(cookie, tap.id, ebpf.UpdateAny); err == nil {
		err = os.NewSyscallError("setsockopt SO_ATTACH_BPF", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, p.probe.FD()))
	}
	if err != nil {
		tap.Close()
		return nil, fmt.Errorf("attach the probe: %w", err)
	}
	return tap, nil
}

// RemoveProbe takes the probe off a socket.
func RemoveProbe(fd int) error {
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_BPF, 0); !errors.Is(err, unix.ENOENT) {
		return os.NewSyscallError("setsockopt SO_DETACH_BPF", err)
	}
	return nil
}

// Take returns the records since the last call. They are valid until the next.
func (t *Tap) Take() []Record {
	t.table.mu.Lock()
	defer t.table.mu.Unlock()
	t.setAsleep(false)
	t.table.drainLocked()
	t.slot.gap.Store(uint32(max(minGap, time.Duration(t.table.busy)*gapPerFlow)))
	t.taken, t.pending = t.pending, t.taken[:0]
	return t.taken
}

// Delivered returns the latest total of bytes, which may be ahead of the records.
func (t *Tap) Delivered() uint64 { return t.slot.delivered.Load() }

// Released reports whether a sender's socket is gone, or has another congestion control.
func (t *Tap) Released() bool { return t.slot.released.Load() == t.id.Generation }

// SetWindow sets a sender's window, in bytes, and says that the controller has seen so many
// [Record.Losses]. A sender that gets no SetWindow after its records falls back to Reno.
func (t *Tap) SetWindow(window int64, losses uint32) {
	t.slot.window.Store(uint32(min(max(window, 1), math.MaxInt32)))
	t.slot.lossesSeen.Store(losses)
	t.slot.heartbeat.Add(1)
}

// Sleep says that nobody will call [Tap.Take] until woken.
func (t *Tap) Sleep() {
	t.table.mu.Lock()
	defer t.table.mu.Unlock()
	t.setAsleep(true)
	if t.table.drainLocked(); len(t.pending) > 0 || t.Released() {
		t.wakeIfAsleep()
	} else {
		t.pending, t.taken = nil, nil
	}
}

func (t *Tap) wakeIfAsleep() {
	if t.asleep {
		t.setAsleep(false)
		t.wake()
	}
}

func (t *Tap) setAsleep(asleep bool) {
	switch {
	case asleep == t.asleep:
	case asleep:
		t.slot.asleep.Store(1)
		t.table.busy--
	default:
		t.slot.asleep.Store(0)
		t.table.busy++
	}
	t.asleep = asleep
}

// Close frees the slot. A sender then falls back to Reno. Only Close may be called afterwards.
func (t *Tap) Close() {
	if t.deleteEntry != nil {
		t.deleteEntry()
		t.deleteEntry = nil
	}
	t.table.remove(t)
}
