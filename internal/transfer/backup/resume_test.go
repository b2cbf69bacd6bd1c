package backup

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const mebibyte = 1 << 20

// cutShort leaves the start of a file at the receiver, and returns its length.
func cutShort(t *testing.T, s *server, path string) int64 {
	t.Helper()
	r := request(relay(t, s.address, func(_ []byte, at int) bool {
		if at >= mebibyte/2 {
			eventually(t, func() bool { return s.arrived(filepath.Base(path)) > mebibyte/4 })
		}
		return at < mebibyte/2
	}), path)
	r.Retry.For = 0
	_, err := send(t, r)
	wantError(t, err, "lost the receiver")
	eventually(t, func() bool {
		s.store.mu.Lock()
		defer s.store.mu.Unlock()
		return len(s.store.claimed) == 0
	})
	absent(t, s.dir, filepath.Base(path))
	return s.arrived(filepath.Base(path))
}

func TestARerunSendsOnlyTheRest(t *testing.T) {
	data, s := randomBytes(1, mebibyte), serve(t, ReceiverConfig{})
	path := put(t, t.TempDir(), "f", data)
	kept := cutShort(t, s, path)
	// What is counted as sent includes a flow's framing, up to the file's size.
	if result := mustSend(t, request(s.address, path)); int64(result.Sent) != mebibyte-kept {
		t.Errorf("sent %d after %d had arrived", result.Sent, kept)
	}
	holds(t, s.dir, "f", data)
	s.hasNoPartials(t)
}

func TestTwoVersionsAreNeverSpliced(t *testing.T) {
	for _, shift := range []time.Duration{0, time.Second} { // with 0, only the digest can tell
		from, s := t.TempDir(), serve(t, ReceiverConfig{})
		path := put(t, from, "f", randomBytes(1, mebibyte))
		info, err := os.Stat(path)
		check(t, err)
		cutShort(t, s, path)
		put(t, from, "f", randomBytes(2, mebibyte))
		check(t, os.Chtimes(path, time.Time{}, info.ModTime().Add(shift)))
		mustSend(t, request(s.address, path))
		holds(t, s.dir, "f", randomBytes(2, mebibyte))
	}
}

func TestRetriesThroughManyCuts(t *testing.T) {
	data, s := randomBytes(1, mebibyte), serve(t, ReceiverConfig{})
	var cuts atomic.Int64
	address := relay(t, s.address, func(_ []byte, at int) bool {
		if at >= mebibyte/4 { // a cut drops what the receiver has not read yet
			cut := cuts.Add(1)
			eventually(t, func() bool { return s.arrived("f") > cut*mebibyte/5 })
		}
		return at < mebibyte/4
	})
	mustSend(t, request(address, put(t, t.TempDir(), "f", data)))
	holds(t, s.dir, "f", data)
	if cuts.Load() < 2 {
		t.Errorf("only %d cuts", cuts.Load())
	}
}

func TestGivesUpWithoutProgress(t *testing.T) {
	s := serve(t, ReceiverConfig{})
	r := request(relay(t, s.address, func(piece []byte, at int) bool {
		return at > 0 || purpose(piece[len(magic)+1]) != forFile
	}), put(t, t.TempDir(), "f", randomBytes(1, maxPut+1)))
	r.Retry.For = 50 * time.Millisecond
	_, err := send(t, r)
	wantError(t, err, "gave up after 50ms")
}

func TestDamageOnTheWayIsCaught(t *testing.T) {
	data, s := randomBytes(1, mebibyte), serve(t, ReceiverConfig{})
	var once sync.Once
	address := relay(t, s.address, func(piece []byte, at int) bool {
		if at > mebibyte/2 {
			once.Do(func() { piece[0]++ })
		}
		return true
	})
	if result := mustSend(t, request(address, put(t, t.TempDir(), "f", data))); result.Sent != 2*mebibyte {
		t.Errorf("%+v", result)
	}
	holds(t, s.dir, "f", data)
}

func TestAChangeWhileReadingIsNoticed(t *testing.T) {
	for _, changes := range []int32{1, maxTries} {
		data, s := randomBytes(1, 24*mebibyte), serve(t, ReceiverConfig{}) // more than the sockets hold
		path := put(t, t.TempDir(), "f", data)
		var flows atomic.Int32
		_, err := send(t, request(relay(t, s.address, func(piece []byte, at int) bool {
			if at == 0 && purpose(piece[len(magic)+1]) == forFile && flows.Add(1) <= changes {
				file, _ := os.OpenFile(path, os.O_WRONLY, 0)
				defer file.Close()
				_, _ = file.Write([]byte("changed"))
				_ = os.Chtimes(path, time.Time{}, time.Unix(int64(flows.Load()), 0))
			}
			return true
		}), path))
		if changes == maxTries {
			wantError(t, err, "changed while it was read")
			absent(t, s.dir, "f")
			continue
		}
		check(t, err)
		copy(data, "changed")
		holds(t, s.dir, "f", data)
	}
}

func TestTwoSendersOfOneName(t *testing.T) {
	for seed, says := range map[byte]string{1: "", 2: "a different file"} {
		s := serve(t, ReceiverConfig{})
		pass, release := holdAt(t, mebibyte/2)
		first := inBackground(t, request(relay(t, s.address, pass), put(t, t.TempDir(), "f", randomBytes(1, mebibyte))))
		eventually(t, func() bool { return s.arrived("f") > 0 })
		second := request(s.address, put(t, t.TempDir(), "f", randomBytes(seed, mebibyte)))
		second.Notice = func(string) { release() } // the notice says that the second sender waits
		if _, err := send(t, second); says == "" {
			check(t, err)
		} else {
			wantError(t, err, says)
		}
		_, err := first()
		check(t, err)
		holds(t, s.dir, "f", randomBytes(1, mebibyte))
	}
}

func TestInterruptEndsAHeldSend(t *testing.T) {
	s := serve(t, ReceiverConfig{})
	pass, _ := holdAt(t, mebibyte/2)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, sent := request(relay(t, s.address, pass), put(t, t.TempDir(), "f", randomBytes(1, mebibyte))), make(chan error, 1)
	go func() {
		_, err := Send(ctx, r)
		sent <- err
	}()
	eventually(t, func() bool { return s.arrived("f") > 0 })
	cancel()
	wantError(t, <-sent, "canceled")
	absent(t, s.dir, "f")
}

func TestProgressCountsBeforeTheReceiverHasConfirmedIt(t *testing.T) {
	it := &item{entry: entry{kind: kindFile}}
	var work counters
	work.resize(it, 100, 0)
	best := work.progressMark()
	work.have += 90 // as when a flow ends
	delivered := best.advance(work.progressMark())
	it.have = 90
	work.set(it, 10)
	if confirmed := best.advance(work.progressMark()); !delivered || !confirmed || best.advance(work.progressMark()) {
		t.Errorf("what was delivered counts: %v; what is vouched for: %v", delivered, confirmed)
	}
}
