package main

import (
	"os"
	"os/exec"
	"testing"
)

// enterCopy covers the system's folders with overlays whose changes go to the
// folder $1, and then runs the other arguments.
const enterCopy = `layers=$1; shift
for top in usr etc var; do
	mkdir -p "$layers/$top" "$layers/$top.work"
	mount -t overlay overlay -o "lowerdir=/$top,upperdir=$layers/$top,workdir=$layers/$top.work" /$top
done
mkdir -p "$layers/run"
mount --bind "$layers/run" /run
exec "$@"`

// newHost returns a shell on a private copy of this Debian system, where neither
// NEAT nor systemd has been installed.
func newHost(t *testing.T) shell {
	t.Helper()
	need(t, "dpkg", "deb-systemd-helper", "unshare")
	if os.Geteuid() != 0 {
		t.Fatal("dpkg needs root")
	}
	host := newShell(t, "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "NEAT_SOCKET=")
	host.wrapper = []string{"unshare", "--mount", "--propagation", "private", "sh", "-ec", enterCopy, "sh", t.TempDir()}
	if out, err := exec.Command(host.wrapper[0], append(host.wrapper[1:], "true")...).CombinedOutput(); err != nil {
		t.Fatalf("no overlays can be mounted: %s", out)
	}
	// With an empty database dpkg is quick, and has no triggers to run.
	host.run(`rm -f /usr/bin/systemctl /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/* /var/lib/dpkg/triggers/File
		echo force-unsafe-io >/etc/dpkg/dpkg.cfg.d/quick
		: >/var/lib/dpkg/status
		rm -rf /etc/neat /var/lib/neat /usr/{,local/}bin/neat{,d,-lab}
		find /etc/systemd /var/lib/systemd -name 'neatd.service*' -exec rm -rf {} + 2>/dev/null || true`)
	return host
}
