package peer

import (
	"os"
	"testing"
)

func TestOnlyRootAndTheOwnerAreAdministrators(t *testing.T) {
	for identity, want := range map[Identity]bool{{UID: 0}: true, Nobody(): false, {UID: os.Geteuid() + 2}: false, Self(): os.Geteuid() >= 0} {
		if identity.Admin() != want {
			t.Errorf("user %d: got %v, want %v", identity.UID, !want, want)
		}
	}
}
