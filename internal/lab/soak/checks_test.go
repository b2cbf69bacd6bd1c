package soak

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A playback is a stream whose peer is a reader.
type playback struct {
	io.Reader
	io.Writer
}

func (playback) Close() error      { return nil }
func (playback) CloseWrite() error { return nil }
func (playback) Abort() error      { return nil }

func TestATransferIsJudgedByItsDataAndItsEnd(t *testing.T) {
	h := newHeader(rand.New(rand.NewPCG(1, 1)), 0, both, mixSize, false)
	whole, _ := io.ReadAll(content(^h.Seed, h.Down.Size))
	flipped := slices.Clone(whole)
	flipped[len(flipped)/2] ^= 1
	for name, c := range map[string]struct {
		data []byte
		end  error
		want outcome
	}{
		"whole":                    {whole, io.EOF, completed},
		"a flipped bit":            {flipped, io.EOF, corrupt},
		"a flipped bit and reset":  {flipped, syscall.ECONNRESET, corrupt},
		"a byte too many":          {append(slices.Clone(whole), 0), io.EOF, corrupt},
		"a byte short, and an end": {whole[:len(whole)-1], io.EOF, truncated},
		"nothing but an end":       {nil, io.EOF, truncated},
		"short, and a reset":       {whole[:100], syscall.ECONNRESET, broken},
	} {
		e := h.request(playback{io.MultiReader(bytes.NewReader(c.data), iotest.ErrReader(c.end)), io.Discard})
		r := newRecord(Abilities{}, []kind{{}})
		r.add(e)
		counts := map[outcome]int{completed: r.Completed, corrupt: r.Corrupt.Total(), truncated: r.Truncated.Total(), broken: r.Broken}
		if e.Outcome != c.want || counts[c.want] != 1 || r.Completed+r.Corrupt.Total()+r.Truncated.Total()+r.Broken != 1 {
			t.Errorf("%s: got %+v, counted as %v; want %s", name, e, counts, c.want)
		}
	}
}

func TestADamagedEchoIsCorrupt(t *testing.T) {
	if e := requestEchoes(playback{bytes.NewReader(make([]byte, datagramSize)), io.Discard}, 1); e.Outcome != corrupt {
		t.Errorf("got %+v", e)
	}
}

func TestOnlyWhatAFlowReportsCounts(t *testing.T) {
	k := kind{Entry: viaGRPC, Transport: api.MPTCP}
	r := newRecord(Abilities{}, []kind{k})
	for _, e := range []flowReport{{Origin: "grpc", Transport: "TCP"}, {Origin: "proxy", Transport: "MPTCP"}} {
		r.add(result{Outcome: completed, Cause: k.differs(e), Traits: e.traits(k.Entry)})
	}
	r.add(result{Outcome: broken, Planned: true, Traits: k.traits()})
	if got := r.Carried["transport mptcp"]; got != (Usage{Wanted: true}) || r.Combinations[0].Completed+r.Faulted != 0 {
		t.Errorf("other flows and a planned reset count as %+v", r.Findings)
	}
	e := flowReport{Origin: "grpc", Transport: "MPTCP"}
	r.add(result{Outcome: completed, Cause: k.differs(e), Traits: e.traits(k.Entry)})
	r.add(result{Outcome: broken, Traits: e.traits(k.Entry)})
	if got := r.Carried["transport mptcp"]; got != (Usage{true, 1, 1}) || r.Combinations[0].Completed != 1 {
		t.Errorf("got %+v", r.Findings)
	}
}

func TestEveryTransportAndControllerIsWanted(t *testing.T) {
	all := Abilities{EBPF: true, Subflows: true, KernelSCTP: true}
	carried := newRecord(all, all.kinds()).Carried
	for sort, names := range map[string][]string{
		"transport ": {"tcp", "mptcp", "udp", "sctp", "sctp/udp"}, "controller ": slices.Concat(lbe.Names(), deadline.Names()),
		"datapath ": {"ebpf", "pacing", "rwnd", "cwnd"}, "way ": {"embedded", "daemon-backed", "grpc", "socks", "connect"},
	} {
		for _, name := range names {
			if !carried[sort+name].Wanted {
				t.Errorf("no kind has the %s%s", sort, name)
			}
		}
	}
}

func TestASnapshotShowsEachLeak(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("a snapshot needs Linux")
	}
	for name, leak := range map[string]func(*testing.T) (undo func()){
		"a goroutine": func(*testing.T) func() {
			stop := make(chan struct{})
			go func() { stop <- struct{}{} }()
			return func() { <-stop }
		},
		"a descriptor": func(t *testing.T) func() {
			file, err := os.Open(os.DevNull)
			if err != nil {
				t.Fatal(err)
			}
			return func() { _ = file.Close() }
		},
		"memory": func(*testing.T) func() {
			kept := make([]byte, 2*HeapAllowance)
			return func() { runtime.KeepAlive(kept) }
		},
	} {
		goleak.VerifyNone(t) // this waits for the previous case's goroutine to end
		before := snapshot(t)
		undo := leak(t)
		if snapshot(t).within(before) {
			t.Errorf("%s goes unseen", name)
		}
		undo()
	}
	if (Snapshot{Open: Tally{"a transfer": 1}}).within(Snapshot{}) {
		t.Error("a transfer that hangs goes unseen")
	}
}

func TestASnapshotShowsEBPFObjects(t *testing.T) {
	tier.Require(t, ccc.CheckEBPF())
	loaded := snapshot(t)
	without := loaded
	if without.EBPF = nil; loaded.within(without) || remains(loaded.Objects).Total() != len(loaded.Objects) {
		t.Errorf("of %v, %v remain", loaded.EBPF, remains(loaded.Objects))
	}
	if gone := remains([]Object{{"map", 1<<31 - 1}}); len(gone) > 0 {
		t.Errorf("%v was never there", gone)
	}
}

func snapshot(t *testing.T) Snapshot {
	t.Helper()
	c, err := takeSnapshot()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAProbeFindsALimitThatIsNotAsStated(t *testing.T) {
	for fault, c := range map[string]struct {
		most  int
		error string
	}{"": {10, "over 10"}, "11 is taken": {11, "over 10"}, "10 is refused": {9, "over 10"}, "does not say": {10, "no"}} {
		got := exactly("a thing", 10, "10", func(_ context.Context, n int) error {
			if n > c.most {
				return errors.New(c.error)
			}
			return nil
		}).run(t.Context())
		if !strings.Contains(got.Fault, fault) || fault == "" && got.Fault != "" {
			t.Errorf("got %+v, want the fault %q", got, fault)
		}
	}
}
