package httpclient

import (
	"bufio"
	"crypto/tls"
	"io"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/neat-go/neat/internal/testtool/tier"
)

// Go's own server cannot renegotiate. OpenSSL's does when a line of its input is "r".
func TestAServerThatRenegotiates(t *testing.T) {
	tier.Program(t, "openssl")
	pem := filepath.Join(t.TempDir(), "both.pem")
	check(t, exec.Command("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test", "-keyout", pem, "-out", pem).Run())
	server := exec.CommandContext(t.Context(), "stdbuf", "-oL", "openssl", "s_server", "-accept", "127.0.0.1:0", "-tls1_2", "-cert", pem, "-state")
	input, err := server.StdinPipe()
	check(t, err)
	output, err := server.StdoutPipe()
	check(t, err)
	server.Stderr = server.Stdout
	check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	lines := bufio.NewScanner(output)
	await := func(start string) (rest string) {
		for found := false; !found && lines.Scan(); {
			rest, found = strings.CutPrefix(lines.Text(), start)
		}
		return rest
	}
	address := await("ACCEPT ")
	go func() {
		await("GET /")
		_, _ = io.WriteString(input, "r\n")
		await("SSL_accept:SSLv3/TLS write finished")
		_, _ = io.WriteString(input, hello.answer)
	}()
	if got, err := fetch(t, &Transport{TLS: &tls.Config{InsecureSkipVerify: true}}, "https://"+address); got != "hello" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
