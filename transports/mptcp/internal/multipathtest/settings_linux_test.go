package multipathtest

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/neat-go/neat/internal/daemon"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/daemontest"
)

const before, during = "0 4", "1 2"

func (r testbed) wantSettings(want string) {
	r.Helper()
	mode, _ := r.Client.Sysctl("net.mptcp.pm_type")
	stale, _ := r.Client.Sysctl("net.mptcp.stale_loss_cnt")
	if got := mode + " " + stale; got != want {
		r.Fatalf("pm_type and stale_loss_cnt are %s, want %s", got, want)
	}
}

func restoresSettings(r testbed) {
	d := r.daemon()
	r.wantSettings(during)
	conn, _ := r.connect(r.listen(), netem.ServerIPv4, "")
	r.check(r.setBackup(r.steer(r.session(d.Socket), conn), 1, true))
	r.awaitLayout("a/b")
	d.Signal(syscall.SIGTERM)
	d.Wait()
	r.wantSettings(before)
	r.awaitLayout("a/a")

	daemontest.Spawn(r, d.Config, "--mptcp-path-manager").Kill()
	r.wantSettings(during)
	daemontest.Start(r, d.Config).Stop()
	r.wantSettings(before)

	// After a reboot, the same values are someone else's.
	daemontest.Spawn(r, d.Config, "--mptcp-path-manager").Kill()
	records, _ := filepath.Glob(filepath.Join(d.StateDir, "mptcp-*.json"))
	record, err := os.ReadFile(records[0])
	r.check(err)
	r.check(os.WriteFile(records[0], regexp.MustCompile(`"boot_id":"`).ReplaceAll(record, []byte("${0}x")), 0o600))
	daemontest.Start(r, d.Config).Stop()
	r.wantSettings(during)
	if _, err := os.Stat(records[0]); err == nil {
		r.Error("the record of another boot is still there")
	}
}

func refusesToStart(r testbed) {
	config := daemontest.Config(r)
	cmd := daemontest.Command("--mptcp-path-manager", "--socket", config.Socket, "--policy-dir", config.PolicyDir, "--state-dir", config.StateDir)
	var output strings.Builder
	cmd.Stderr = &output
	_, err := cmd.StdinPipe()
	r.check(err)
	r.check(r.Client.StartUnprivileged(cmd))
	if err := cmd.Wait(); err == nil || !strings.Contains(output.String(), "CAP_NET_ADMIN") {
		r.Errorf("without privilege: %v: %s", err, &output)
	}
	r.wantSettings(before)

	r.daemon()
	config.MPTCPPathManager = true
	_, err = daemon.Start(config)
	r.wantError(err, "another path manager")
	r.wantSettings(during)
}
