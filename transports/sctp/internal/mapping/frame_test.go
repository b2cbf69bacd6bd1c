package mapping

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/transports"
)

// fixture returns the frames of version 1, which must never change.
func fixture(t testing.TB) map[string][]byte {
	text, err := os.ReadFile("testdata/v1.hex")
	check(t, err)
	frames := map[string][]byte{}
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		frames[fields[0]], err = hex.DecodeString(strings.Join(fields[1:], ""))
		check(t, err)
	}
	return frames
}

func TestVersion1(t *testing.T) {
	if Adaptation != 1313161521 || ppid != 1313161556 || initialCredit != 65536 || messageCost != 128 || maxFrame != 16384 {
		t.Error("a constant of the protocol changed")
	}
	stored := fixture(t)
	for name, want := range map[string]frame{
		"OPEN":     openFrame(3, transports.Delivery{Messages: true, Unordered: true, Transmissions: 2, Lifetime: 250 * time.Millisecond}),
		"DATA":     {kind: kindData, flags: flagStarved, data: []byte("hi")},
		"MESSAGE":  {kind: kindMessage, flags: flagUnordered, value: 256, length: 5, at: 3, data: []byte("lo")},
		"CREDIT":   {kind: kindCredit, value: 1 << 20},
		"FIN":      {kind: kindFin, value: 389},
		"CLOSE":    {kind: kindClose, value: 389},
		"RESET":    {kind: kindReset, value: resetRefused},
		"SKIP":     {kind: kindSkip, value: 256},
		"PRIORITY": {kind: kindPriority, priority: 0.5},
		"GOAWAY":   {kind: kindGoAway},
	} {
		if name != "GOAWAY" {
			want.generation = 7
		}
		if name != "GOAWAY" && name != "OPEN" {
			want.received = 130
		}
		if got := want.append(nil); !bytes.Equal(got, stored[name]) {
			t.Errorf("%s is written as %x", name, got)
		}
		if want.data == nil { // there is room for extensions
			stored[name] = append(stored[name], "more"...)
		}
		if got, err := parseFrame(stored[name]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is read as %+v, %v", name, got, err)
		}
	}
}

func FuzzParseFrame(f *testing.F) {
	for _, data := range fixture(f) {
		f.Add(data)
		f.Add(data[:len(data)-1])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		fr, err := parseFrame(data)
		if err != nil {
			wantIs(t, err, errProtocol)
		} else if again := fr.append(nil); fr.kind < kindOptional && !bytes.HasPrefix(data, again) {
			t.Errorf("%x became %x", data, again)
		}
	})
}
