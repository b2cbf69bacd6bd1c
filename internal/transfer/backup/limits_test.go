package backup

import (
	"strings"
	"testing"
)

func TestAPathMayHave4096Bytes(t *testing.T) {
	if err := checkName(strings.Repeat("x", 4096)); err != nil {
		t.Error(err)
	}
	wantError(t, checkName(strings.Repeat("x", 4097)), "longer than 4096 bytes")
}

func TestASendHasFiveMillionEntriesAtMost(t *testing.T) {
	s := sender{items: make([]*item, 5_000_000)}
	wantError(t, s.list(t.Context(), new(item)), "send them in parts")
}
