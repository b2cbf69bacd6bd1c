package sttf_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

// In congestion avoidance, the paper's X is (CWND + (rtts-1)/2) * rtts. With a window of 10 and
// RTTs of 10 and 50 ms that is 60 segments, and 72 with the initial lambda.
func TestBLESTKeepsTheSendWindowForTheFastPath(t *testing.T) {
	paths := []sttf.Path{
		{RTT: 50 * time.Millisecond, Window: 10, Threshold: 10, InFlight: 2},
		{RTT: 10 * time.Millisecond, Window: 10, Threshold: 10},
	}
	for sendWindow, slow := range map[int]int{0: 0, 74: 0, 75: 1, 80: 6, 1000: 8} {
		if got, want := sttf.BLEST(paths, 100, sendWindow, sttf.InitialLambda), []int{slow, 10}; !slices.Equal(got, want) {
			t.Errorf("with a send window of %d, shares = %v, want %v", sendWindow, got, want)
		}
	}
}

func TestBLESTOnlyWithholdsFromSlowPaths(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		paths := rapid.SliceOfN(anyPath, 2, 2).Draw(t, "paths")
		n, window := rapid.IntRange(0, 500).Draw(t, "segments"), rapid.IntRange(0, 2000).Draw(t, "send window")
		paths[0].Threshold, paths[1].Threshold = min(paths[0].Threshold, 300), min(paths[1].Threshold, 300) // or no send window is huge
		plain := sttf.LowestRTTFirst(paths, n)
		if got := sttf.BLEST(paths, n, 1<<30, sttf.InitialLambda); !slices.Equal(got, plain) {
			t.Fatalf("with a huge send window, shares = %v, want %v", got, plain)
		}
		shares, wary := sttf.BLEST(paths, n, window, sttf.InitialLambda), sttf.BLEST(paths, n, window, sttf.InitialLambda.Next(true))
		for i, p := range paths {
			fastest := p.RTT < paths[1-i].RTT
			if wary[i] > shares[i] || shares[i] > plain[i] || fastest && shares[i] != plain[i] {
				t.Fatalf("shares = %v, %v with a higher lambda, and %v by RTT alone", shares, wary, plain)
			}
		}
	})
}

func TestLambdaStaysInItsRange(t *testing.T) {
	for blocked, want := range map[bool]sttf.Lambda{true: 130, false: 100} {
		lambda := sttf.InitialLambda
		for range 50 {
			lambda = lambda.Next(blocked)
		}
		if lambda != want {
			t.Errorf("if blocking is %v, lambda ends at %d, want %d", blocked, lambda, want)
		}
	}
}
