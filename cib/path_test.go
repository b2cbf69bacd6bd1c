package cib

import (
	"flag"
	"fmt"
	"math"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/neat-go/neat/policy"
)

var start = time.Unix(1e9, 0)

func TestMain(m *testing.M) {
	// A fixed seed, unless the command line gives another.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func key(i int) PathKey {
	return PathKey{Remote: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 443), Transport: "TCP"}
}

func TestBackoffDoublesAfterEachFailure(t *testing.T) {
	b, now := New(), start
	standing := func(after time.Duration) Standing { return b.Path(key(0), now.Add(after)).Standing(now.Add(after)) }
	equal(t, "at first", standing(0), Untried)
	for _, minutes := range []int{1, 2, 4, 8, 10, 10} {
		wait := time.Duration(minutes) * time.Minute
		b.Record(key(0), Failed, Measurement{}, now)
		b.Record(key(0), Stalled, Measurement{}, now.Add(time.Second)) // the same outage
		b.Measure(key(0), Measurement{RTT: time.Millisecond}, now.Add(time.Second))
		equal(t, fmt.Sprint("just before ", wait), standing(wait-1), Suspect)
		equal(t, fmt.Sprint("after ", wait), standing(wait), Due)
		now = now.Add(wait)
	}
	equal(t, "failures", b.Path(key(0), now).Failures, 6)
	b.Record(key(0), Succeeded, Measurement{}, now)
	equal(t, "after a success", standing(0), Working)
	b.Record(key(0), Failed, Measurement{}, now)
	equal(t, "a minute after the next failure", standing(time.Minute), Due)
}

func TestRecordAgesOut(t *testing.T) {
	b, later := New(), start.Add(recordLifetime)
	for i := range 10 {
		b.Record(key(i), Succeeded, Measurement{RTT: time.Second}, start)
	}
	equal(t, "RTT just in time", b.Path(key(0), later.Add(-1)).RTT, time.Second)
	equal(t, "an old record", b.Path(key(0), later), Path{Key: key(0)})
	b.Measure(key(0), Measurement{RTT: time.Millisecond}, later)
	equal(t, "a renewed record", b.Path(key(0), later), Path{Key: key(0), RTT: time.Millisecond, Updated: later})
	b.Measure(key(10), Measurement{}, later)
	equal(t, "records kept", len(b.paths), 2)
}

func TestLeastRecentlyUpdatedIsEvicted(t *testing.T) {
	b := New()
	for i := range maxPaths + 100 {
		b.Record(key(i), Succeeded, Measurement{}, start)
		b.Measure(key(0), Measurement{}, start)
	}
	equal(t, "records", len(b.paths), maxPaths)
	equal(t, "listed records", b.recent.Len(), maxPaths)
	for i, want := range map[int]int64{0: 1, 1: 0, 100: 0, 101: 1} {
		equal(t, fmt.Sprint("successes of path ", i), b.Path(key(i), start).Successes, want)
	}
}

func TestAveragesIgnoreInvalidSamples(t *testing.T) {
	b := New()
	for _, m := range []Measurement{
		{Setup: 80, RTT: 40, Throughput: 400, Sent: 10},
		{Setup: -1, Throughput: BitRate(math.NaN())},
		{Throughput: BitRate(math.Inf(1)), Lost: 5},
		{Setup: 40, RTT: 80, Throughput: 800, Sent: 10, Lost: 50},
	} {
		b.Measure(key(0), m, start)
	}
	equal(t, "record", b.Path(key(0), start), Path{Key: key(0), Setup: 70, RTT: 50, Throughput: 500, Loss: 0.25, LossKnown: true, Updated: start})
}

func TestAnyHistoryKeepsTheRecordsConsistent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, now := New(), start
		keys := []PathKey{key(0), key(1), key(0), key(0)}
		keys[2].Transport, keys[3].Network.Interface = "MPTCP", "wlan0"
		failed := make(map[PathKey]time.Time) // since the last success
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) { now = now.Add(time.Duration(rapid.IntRange(0, 5000).Draw(t, "s")) * time.Second) },
			"record": func(t *rapid.T) {
				k, outcome := rapid.SampledFrom(keys).Draw(t, "key"), Outcome(rapid.IntRange(1, 3).Draw(t, "outcome"))
				before := make(map[PathKey]Path)
				for _, other := range keys {
					before[other] = b.Path(other, now)
				}
				b.Record(k, outcome, Measurement{
					RTT:  time.Duration(rapid.Int64().Draw(t, "rtt")),
					Sent: rapid.Int64().Draw(t, "sent"), Lost: rapid.Int64().Draw(t, "lost"),
					Throughput: BitRate(rapid.Float64().Draw(t, "rate")),
				}, now)
				want := Suspect
				if failed[k] = now; outcome == Succeeded {
					want = Working
					delete(failed, k)
				}
				if got := b.Path(k, now).Standing(now); got != want {
					t.Fatalf("standing is %s, want %s", got, want)
				}
				for other, was := range before {
					if other != k && b.Path(other, now) != was {
						t.Fatalf("%v changed with %v", other, k)
					}
				}
			},
			"": func(t *rapid.T) {
				for _, k := range keys {
					p := b.Path(k, now)
					if p.RTT < 0 || !(p.Throughput >= 0) || !(p.Loss >= 0 && p.Loss <= 1) {
						t.Fatalf("impossible figures in %+v", p)
					}
					if p.Standing(now) == Suspect && now.Sub(failed[k]) >= maxBackoff {
						t.Fatalf("%+v is not retried", p)
					}
				}
				if len(b.paths) != b.recent.Len() || len(b.paths) > len(keys) {
					t.Fatalf("%d records, %d listed", len(b.paths), b.recent.Len())
				}
			},
		})
	})
}

func TestConcurrentUse(t *testing.T) {
	b := New()
	defer b.Close()
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for range 20 {
				b.Record(key(0), Succeeded, Measurement{}, start)
				b.Path(key(0), start)
				b.Routes(netip.MustParseAddr("127.0.0.1"))
				b.Epoch()
				_ = b.Close()
			}
		})
	}
	users.Wait()
	equal(t, "successes", b.Path(key(0), start).Successes, 80)
}

func describe(facts []policy.Property) (text string) {
	for _, fact := range facts {
		text += fmt.Sprintf("%s=%s ", fact.Key, fact.Value)
	}
	return text
}

func TestPathFacts(t *testing.T) {
	measured := Path{Successes: 1, Setup: 3 * time.Millisecond, RTT: 1500 * time.Microsecond, Throughput: 8000, LossKnown: true}
	for want, path := range map[string]Path{
		"": {RetryAt: start}, // due, so that policy lets it be tried
		"__cached=true __he_candidate_success=false ":                                            {RetryAt: start.Add(1)},
		"__cached=true __he_candidate_success=true setup_time=3 rtt=1.5 throughput=8000 loss=0 ": measured,
	} {
		equal(t, "facts", describe(path.AppendFacts(nil, start)), want)
	}
}

func TestRouteFacts(t *testing.T) {
	for medium, want := range map[Medium]string{
		Wired:    "mtu=1400 interface_type=wired metered=false route=alternative is_wired_interface=true ",
		Cellular: "mtu=1400 interface_type=cellular metered=true route=alternative is_wired_interface=false ",
		Tunnel:   "mtu=1400 interface_type=tunnel metered=false route=alternative ",
	} {
		equal(t, "facts", describe(Route{Interface: Interface{MTU: 1400, Medium: medium}, Choice: Alternative}.AppendFacts(nil)), want)
	}
}

func TestPollerIsDueOnceAnInterval(t *testing.T) {
	var p poller
	equal(t, "due", fmt.Sprint(p.due(start), p.due(start.Add(pollInterval-1)), p.due(start.Add(pollInterval))), "true false true")
}

func TestClockSetBackEndsBackoff(t *testing.T) {
	b := New()
	b.Record(key(1), Failed, Measurement{}, start)
	for back, want := range map[time.Duration]Standing{time.Second: Suspect, 24 * time.Hour: Untried} {
		now := start.Add(-back)
		equal(t, fmt.Sprint("standing ", back, " earlier"), b.Path(key(1), now).Standing(now), want)
	}
}
