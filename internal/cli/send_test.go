package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const sharedToken = "0123456789abcdef"

func receiving(t *testing.T, flags ...string) (p *process, dir, address string) {
	t.Helper()
	dir = filepath.Join(t.TempDir(), "made", "here")
	p = neat(t, append([]string{"receive", "--dir", dir, "127.0.0.1:0"}, flags...)...)
	announcement := regexp.MustCompile(`listening on (\S+) `)
	p.await(func() bool { return announcement.MatchString(p.err.String()) })
	return p, dir, announcement.FindStringSubmatch(p.err.String())[1]
}

func TestSendAndReceive(t *testing.T) {
	from := t.TempDir()
	certificate := write(t, from, "server.pem", identity(t, 1))
	file := write(t, from, "odd\u202ename", "first")
	receiver, dir, address := receiving(t, "--tls-cert", certificate, "--token-file", write(t, from, "token", sharedToken+"\n"))
	neat(t, "send", file, address).exits(exitFailure, "--tls")
	neat(t, "send", "--tls-ca", certificate, file, address).exits(exitFailure, "token refused", "--token-file")

	t.Setenv(tokenVariable, sharedToken)
	neat(t, "send", "--json", "--tls-ca", certificate, file, address).exits(exitOK, "stored 1 file (5 B)").reports(map[string]any{"tls.peer_verified": true})
	neat(t, "send", "--tls-ca", certificate, file, address).exits(exitOK, "1 file already there")
	write(t, from, "odd\u202ename", "second")
	neat(t, "send", "-q", "--tls-ca", certificate, file, address).exits(exitFailure, "odd\ufffdname", "--overwrite")
	stored, err := os.ReadFile(filepath.Join(dir, "odd\u202ename"))
	check(t, err)
	same(t, stored, []byte("first"))
	receiver.interrupt()
	receiver.exits(exitOK, "stored 1 file", "refused odd\ufffdname")
}

func TestTheReportsOfSendAndReceiveCountAllFiles(t *testing.T) {
	from := t.TempDir()
	receiver, _, address := receiving(t, "--json")
	write(t, from, "changed", "old")
	write(t, from, "kept", "12345")
	neat(t, "send", "--json", from, address).exits(exitOK).reports(map[string]any{"send.files": 2.0, "send.folders": 1.0, "send.bytes_sent": 8.0})
	write(t, from, "changed", "newer")
	write(t, from, "new", "1234567")
	neat(t, "send", "--json", from, address).exits(exitFailure).reports(map[string]any{
		"send.files": 2.0, "send.already_there": 1.0, "send.failed": 1.0, "send.bytes_stored": 12.0, "send.bytes_sent": 7.0,
	})
	receiver.await(func() bool {
		return strings.Contains(receiver.err.String(), `"receive":{"files":1,"refused":1,"bytes_received":7}`)
	})
}

func TestSendWithADeadline(t *testing.T) {
	needLinux(t)
	_, _, address := receiving(t)
	neat(t, "send", "--json", "--deadline", "1h", "--group", "nightly", write(t, t.TempDir(), "f", "x"), address).
		exits(exitOK, "before the deadline").reports(map[string]any{"profile": "scavenger", "group.name": "nightly"})
}

func TestSendUsage(t *testing.T) {
	for says, args := range map[string][]string{
		"and then the receiver": {"send", "127.0.0.1:1"},
		"is no address":         {"send", "a", "b"},
		"from 1 to 128":         {"send", "--parallel", "0", "a", "127.0.0.1:1"},
		"leave --size out":      {"send", "--size", "1", "a", "127.0.0.1:1"},
		"--transport for files": {"send", "--transport", "udp", "a", "127.0.0.1:1"},
		"give --dir":            {"receive", "127.0.0.1:0"},
	} {
		neat(t, args...).exits(exitUsage, says)
	}
}

func TestTokenSources(t *testing.T) {
	dir, utf16 := t.TempDir(), "\xff\xfe"
	for _, r := range sharedToken + "\r\n" {
		utf16 += string(r) + "\x00"
	}
	for text, want := range map[string]string{
		"\ufeff" + sharedToken + " \r\n\r\n": sharedToken, utf16: sharedToken, "short": "", sharedToken + "\nmore": "",
		strings.Repeat("x", longestToken+1): "",
	} {
		flag := tokenFlag{write(t, dir, "token", text)}
		if got, err := flag.read(); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
	t.Setenv(tokenVariable, "")
	neat(t, "receive", "--dir", dir, "127.0.0.1:0").exits(exitFailure, tokenVariable)

	needLinux(t)
	check(t, os.Chmod(filepath.Join(dir, "token"), 0o644))
	neat(t, "receive", "--dir", dir, "--token-file", filepath.Join(dir, "token"), "127.0.0.1:0").exits(exitFailure, "chmod 600")
}
