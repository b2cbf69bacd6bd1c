package paths

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func TestPolicyDir(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("other systems do not follow XDG")
	}
	config := t.TempDir()
	t.Setenv("XDG_CONFIG_HOME", config)
	if os.Geteuid() == 0 {
		if got := PolicyDir(); got != "/etc/neat/policy" {
			t.Errorf("root's folder is %q", got)
		}
		return
	}
	dir := filepath.Join(config, "neat", "policy")
	if PolicyDir() != dir {
		t.Fatalf("a user's folder is %q, want %q", PolicyDir(), dir)
	}
	t.Cleanup(func() { _, _ = os.Chmod(config, 0o700), os.Chmod(filepath.Dir(dir), 0o700) })
	for _, step := range []struct {
		name, want string
		do         func() error
	}{
		{"absent", "", func() error { return nil }},
		{"present", dir, func() error { return os.MkdirAll(dir, 0o700) }},
		{"unreadable", dir, func() error { return os.Chmod(filepath.Dir(dir), 0) }},
		{"in a closed home", "", func() error { return os.Chmod(config, 0) }},
	} {
		if err := step.do(); err != nil {
			t.Fatal(err)
		}
		if got := ExistingPolicyDir(); got != step.want {
			t.Errorf("%s: got %q, want %q", step.name, got, step.want)
		}
	}
	t.Setenv("XDG_CONFIG_HOME", "")
	t.Setenv("HOME", "")
	if PolicyDir() != "" || ExistingPolicyDir() != "" {
		t.Error("a user without a home has a folder")
	}
}
