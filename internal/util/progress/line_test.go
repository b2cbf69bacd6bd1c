package progress

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(0).String(), "0 B"},
		{Bytes(999).String(), "999 B"},
		{Bytes(1000).String(), "0.98 KiB"},
		{Bytes(10239).String(), "10.0 KiB"},
		{Bytes(1<<20 - 1).String(), "1.00 MiB"},
		{Bytes(-1536).String(), "-1.50 KiB"},
		{Bytes(math.MaxInt64).String(), "8.00 EiB"},
		{BitRate(99_960).String(), "100 kbit/s"},
		{BitRate(999_600).String(), "1.00 Mbit/s"},
		{RateOf(1000, time.Second).String(), "8.00 kbit/s"},
		{RateOf(1000, 0).String(), "0 bit/s"},
		{remaining(59.6), "1m00s"},
		{remaining(3725), "1h02m"},
		{remaining(90_000), "1d01h"},
		{remaining(1e30), "--"},
		{Printable("é 日\r\u009b\u202e\xff"), "é 日����"},
		{Clip("日本語です", 6), "日本~"},
		{Clip("e\u0301e\u0301", 2), "e\u0301e\u0301"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestLine(t *testing.T) {
	half := State{Name: "debian-13.iso", Done: 50 << 20, Total: 100 << 20}
	for _, c := range []struct {
		state State
		room  int
		want  string
	}{
		{half, 79, "debian-13.iso [======      ]  50%  50.0 MiB of 100 MiB  20.0 Mbit/s  ETA 21s   "},
		{half, 61, "debian-13~  50%  50.0 MiB of 100 MiB  20.0 Mbit/s  ETA 21s   "},
		{half, 20, "debian-13.iso  50%"},
		{State{Name: "log", Done: 2048, Total: Unknown}, 79, "log  2.00 KiB  20.0 Mbit/s"},
		{State{Name: "empty"}, 10, "empty 100%"},
		{State{Name: "nearly", Done: 9999, Total: 10000}, 11, "nearly  99%"},
	} {
		if got := line(c.state, 20e6, Outlook{}, c.room); got != c.want {
			t.Errorf("in %d columns:\n got %q\nwant %q", c.room, got, c.want)
		}
	}
}

func TestLineFitsAnyWidth(t *testing.T) {
	for _, name := range []string{"", "a\x1b[2J\n", strings.Repeat("語", 90)} {
		for _, total := range []Bytes{Unknown, 0, 5, math.MaxInt64} {
			for room := range 250 {
				got := line(State{Name: name, Done: 10, Total: total}, 1, Outlook{}, room)
				if Columns(got) > room || strings.ContainsAny(got, "\x1b\n") {
					t.Fatalf("in %d columns: %q", room, got)
				}
			}
		}
	}
}
