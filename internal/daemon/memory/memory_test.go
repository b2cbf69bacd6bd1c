package memory

import (
	"math"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/cib"
)

func TestUsersSeeOnlyTheirOwnAndAdminsRecords(t *testing.T) {
	for _, admin := range []int{0, os.Geteuid()} {
		s, _ := open(t, "")
		now := time.Now()
		standing := func(uid int) cib.Standing { return s.Path(uid, key(1), now).Standing(now) }

		s.Record(alice, key(1), cib.Failed, cib.Measurement{}, now)
		equal(t, "Bob's view of Alice's failure", standing(bob), cib.Untried)
		equal(t, "the admin's view of it", standing(admin), cib.Untried)

		s.Record(admin, key(1), cib.Succeeded, measured, now)
		equal(t, "Bob's view of the admin's success", standing(bob), cib.Working)
		equal(t, "Alice's view", standing(alice), cib.Suspect)
		equal(t, "Bob's records", len(s.Paths(bob, now)), 0)

		s.Record(bob, key(1), cib.Failed, cib.Measurement{}, now)
		equal(t, "the admin's view of Bob's failure", standing(admin), cib.Working)
		equal(t, "Len", s.Len(), 3)
	}
}

func TestAUserEvictsOnlyTheirOwn(t *testing.T) {
	s, _ := open(t, "")
	fill(s, alice, 0, 10)
	fill(s, bob, 0, maxPathsPerUser)
	s.Measure(bob, key(0), measured, time.Now())
	fill(s, bob, maxPathsPerUser, maxPathsPerUser+1)
	equal(t, "Bob's records", len(s.Paths(bob, time.Now())), maxPathsPerUser)
	equal(t, "successes of his refreshed path", s.Path(bob, key(0), time.Now()).Successes, 1)
	equal(t, "successes of his oldest", s.Path(bob, key(1), time.Now()).Successes, 0)

	for i := 1; i <= 2*maxUsers; i++ {
		if i < 12 {
			fill(s, bob+i, 0, maxPathsPerUser)
		}
		fill(s, bob+i, 0, reservedPaths+1)
	}
	fill(s, 0, 0, maxPathsPerUser+1)
	now := time.Now()
	equal(t, "Alice's records", len(s.Paths(alice, now)), 10)
	equal(t, "a latecomer's", len(s.Paths(bob+100, now)), reservedPaths)
	equal(t, "those of one user too many", len(s.Paths(bob+maxUsers, now)), 0)
	equal(t, "root's", len(s.Paths(0, now)), maxPathsPerUser)
	if s.Len() > maxPaths || len(s.table.changed) > maxPaths || len(s.table.removed) > 0 {
		t.Errorf("%d records, %d changes and %d removals are held", s.Len(), len(s.table.changed), len(s.table.removed))
	}

	s.Record(bob+maxUsers, key(0), cib.Succeeded, measured, now.Add(time.Hour))
	equal(t, "Len an hour later", s.Len(), 1)
}

func TestAbsurdInputIsIgnored(t *testing.T) {
	s, _ := open(t, "")
	now, long := time.Now(), strings.Repeat("x", maxNameLength+1)
	for name, spoil := range map[string]func(*cib.PathKey){
		"long interface":  func(k *cib.PathKey) { k.Network.Interface = long },
		"escape sequence": func(k *cib.PathKey) { k.Network.Interface = "\x1b[2J" },
		"not UTF-8":       func(k *cib.PathKey) { k.Network.Interface = "\xff" },
		"long transport":  func(k *cib.PathKey) { k.Transport = cib.Transport(long) },
		"no transport":    func(k *cib.PathKey) { k.Transport = "" },
		"no remote":       func(k *cib.PathKey) { k.Remote = netip.AddrPort{} },
		"long zone":       func(k *cib.PathKey) { k.Remote = netip.AddrPortFrom(netip.IPv6Loopback().WithZone(long), 1) },
		"gateway's zone":  func(k *cib.PathKey) { k.Network.Gateway = netip.IPv6Loopback().WithZone(long) },
		"bad subnet":      func(k *cib.PathKey) { k.Network.Subnet = netip.PrefixFrom(k.Network.Gateway, 99) },
	} {
		k := key(1)
		spoil(&k)
		s.Record(alice, k, cib.Succeeded, measured, now)
		s.Measure(alice, k, measured, now)
		equal(t, "Len after "+name, s.Len(), 0)
	}
	s.Record(alice, key(1), 99, measured, now)
	equal(t, "Len after an unknown outcome", s.Len(), 0)

	s.Record(alice, key(1), cib.Succeeded, measured, now)
	want := s.Path(alice, key(1), now)
	for _, m := range []cib.Measurement{
		{Throughput: cib.BitRate(math.NaN())}, {Throughput: cib.BitRate(math.Inf(1))}, {Throughput: 1e300}, {Throughput: -1},
		{RTT: math.MaxInt64, Setup: math.MaxInt64}, {RTT: -1, Setup: math.MinInt64}, {Sent: 1, Lost: -1}, {Sent: -1, Lost: 1},
	} {
		s.Record(alice, key(1), cib.Succeeded, m, now)
		s.Measure(alice, key(1), m, now)
		want.Successes++
		equal(t, "the record", s.Path(alice, key(1), now), want)
	}
}

func TestConcurrentUseLosesNothing(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	var group sync.WaitGroup
	for uid := range 4 {
		group.Go(func() {
			for i := range 5 {
				fill(s, alice+uid, 100*i, 100*(i+1))
				s.Paths(alice, time.Now())
				s.saveInBackground()
			}
		})
	}
	group.Wait()
	must(t, s.Close())
	s, _ = open(t, dir)
	equal(t, "Len", s.Len(), 2000)
}

func BenchmarkRecordAndPath(b *testing.B) {
	k, now := key(1), time.Now()
	b.Run("Store", func(b *testing.B) {
		s, _ := open(b, b.TempDir())
		for b.Loop() {
			s.Path(alice, k, now)
			s.Record(alice, k, cib.Succeeded, measured, now)
		}
	})
	b.Run("cib.Base", func(b *testing.B) {
		base := cib.New()
		for b.Loop() {
			base.Path(k, now)
			base.Record(k, cib.Succeeded, measured, now)
		}
	})
}
