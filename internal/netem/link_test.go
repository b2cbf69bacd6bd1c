package netem

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem/bottleneck"
)

const ms = time.Millisecond

func ExampleParseLink() {
	link, _ := ParseLink("20/40/200,loss=0.1")
	fmt.Println(link.Rate, link.RTT, link.Buffer, link.Loss)
	// Output: 20.00 Mbit/s 40ms 200ms 0.001
}

func TestParseLink(t *testing.T) {
	for text, want := range map[string]Link{
		"0/0/0":                    {},
		"0.5/2.5/10":               {Rate: 500 * Kbps, RTT: 2500 * time.Microsecond, Buffer: 10 * ms},
		"8/50/1,jitter=5,loss=25%": {Rate: 8 * Mbps, RTT: 50 * ms, Buffer: ms, Loss: 0.25, Jitter: 5 * ms},
		"8/0/0,queue=drop-tail":    {Rate: 8 * Mbps},
		"8/0/0,ecn,queue=pie,up=0.5,bursts=4,trace=a/b=c": {Rate: 8 * Mbps, Up: 500 * Kbps, Queue: bottleneck.PIE, ECN: true, Bursts: 4 * ms, Trace: "a/b=c"},
	} {
		if got, err := ParseLink(text); err != nil || got != want {
			t.Errorf("ParseLink(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestParseLinkNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"20/40":                       "such as 20/40/200",
		"20/40ms/200":                 `"40ms"`,
		"-1/40/200":                   `"-1"`,
		"NaN/40/200":                  `"NaN"`,
		"1e-9/40/200":                 `"1e-9"`, // would round to no limit at all
		"1e6/40/200":                  "rate must be",
		"20/60001/200":                "60000 ms",
		"1/1/1,loss=101":              "100%",
		"1/1/1,los=1":                 `"los"`,
		"1/1/1,queue=red":             "fq-codel",
		"1/1/1,ecn":                   "queue=codel",
		"1/1/1,queue=pie,ecn=0":       "no value",
		"0/1/1,queue=pie":             "needs a rate",
		"1/1/1,up=1e6":                "rate must be",
		"1/1/1,bursts=0.001":          "0.01 and",
		"1/1/1,trace=":                "synthetic",
		"1001/1/1,trace=synthetic":    "1000 Mbit/s",
		"1/1/1,trace=a,queue=policer": "policer",
	} {
		if _, err := ParseLink(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseLink(%q): error %v, want one with %s", text, err, want)
		}
	}
}

func FuzzParseLink(f *testing.F) {
	f.Add("20/40/200")
	f.Add("0.000001/6e4/0x1p-2,loss=0.07%,jitter=1.0000005")
	f.Add("12/50/200,up=2,queue=fq-codel,ecn,bursts=4.5,trace=synthetic")
	f.Fuzz(func(t *testing.T, text string) {
		link, err := ParseLink(text)
		if err != nil {
			return
		}
		if again, err := ParseLink(link.String()); err != nil || again != link {
			t.Errorf("%q gives %v, which gives %v, %v", text, link, again, err)
		}
	})
}
