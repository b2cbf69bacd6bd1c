package netem

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestRemedyFitsTheObstacle(t *testing.T) {
	for _, c := range []struct{ file, content, want string }{
		{"self/status", "Seccomp:\t2\n", "--privileged"},
		{"self/status", "Seccomp:\t0\n", "modprobe veth"},
		{"sys/kernel/apparmor_restrict_unprivileged_userns", "1\n", "apparmor_restrict_unprivileged_userns=0"},
		{"sys/kernel/unprivileged_userns_clone", "0\n", "unprivileged_userns_clone=1"},
		{"sys/user/max_user_namespaces", "0\n", "max_user_namespaces="},
	} {
		if got := remedyFor(fstest.MapFS{c.file: {Data: []byte(c.content)}}); !strings.Contains(got, c.want) {
			t.Errorf("%s = %q: remedy %q lacks %q", c.file, c.content, got, c.want)
		}
	}
}
