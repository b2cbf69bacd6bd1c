package proxy

import (
	"os/exec"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
)

func TestGitGetsTheProfileOfItsLogin(t *testing.T) {
	tier.Program(t, "git")
	for _, c := range []struct{ variable, scheme, want string }{
		{"https_proxy=http://bulk:x@", "https", "bulk"},
		{"http_proxy=http://bulk:x@", "http", "bulk"},
		{"https_proxy=socks5h://bulk:x@", "https", "bulk"},
		{"https_proxy=http://", "https", "default"},
	} {
		r, origin := start(t), listen(t, "127.0.0.1:0")
		git := exec.CommandContext(t.Context(), "git", "ls-remote", c.scheme+"://"+origin.Addr().String()+"/repo.git")
		git.Env = []string{c.variable + r.address, "GIT_CONFIG_NOSYSTEM=1"}
		check(t, git.Start())
		server := accept(t, origin)
		wait.Until(t, "the flow is listed", func() bool { return len(r.list()) == 1 })
		equal(t, c.variable, r.list()[0].Profile, c.want)
		check(t, server.Close())
		_ = git.Wait() // there is no repository
	}
}
