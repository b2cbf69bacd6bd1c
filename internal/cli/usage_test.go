package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/api"
)

func TestUsageErrors(t *testing.T) {
	for line, says := range map[string]string{
		"conect":                                                "connect",
		"policy chek":                                           `did you mean "check"`,
		"help nope":                                             "Run 'neat --help'",
		"connect":                                               "give one HOST:PORT",
		"connect ::1 80":                                        "[::1]:80",
		"connect 127.0.0.1":                                     "write HOST:PORT",
		"connect 127.0.0.1:":                                    "write HOST:PORT",
		"connect 127.0.0.1:65536":                               "between 0 and 65535",
		"connect --connect-timeout -1s [::1]:1":                 "negative",
		"listen 9000":                                           ":9000",
		"listen --echo --discard [::1]:0":                       "discard",
		"listen --tls [::1]:0":                                  "--tls-cert",
		"listen --property security=true [::1]:0":               "--tls-cert",
		"listen --tls-server-name a [::1]:0":                    "--tls-server-name",
		"get ftp://127.0.0.1/a":                                 "https://",
		"get --alpn h3 https://127.0.0.1:1/a":                   "http/1.1",
		"get -H key http://127.0.0.1:1/a":                       "NAME: VALUE",
		"get --checksum md5:00 http://127.0.0.1:1/a":            "sha256:",
		"get http://127.0.0.1:1/a http://127.0.0.1:2/a":         "both be saved as a",
		"get -o file http://127.0.0.1:1/a http://127.0.0.1:1/b": "existing folder",
		"send --exclude [z-a] . 127.0.0.1:1":                    "no valid pattern",
		"policy eval request.json":                              "pib",
		"policy builtin nope":                                   "scavenger.profile",
	} {
		t.Run(line, func(t *testing.T) { neat(t, strings.Fields(line)...).exits(exitUsage, says, "--help").received(nil) })
	}
}

func TestWrongIntentComesFirst(t *testing.T) {
	for _, command := range []string{"connect 127.0.0.1:1", "listen 127.0.0.1:0", "explain 127.0.0.1:1", "get -o missing/a http://127.0.0.1:1/"} {
		for _, flag := range []string{
			"--profile=fast", "--transport=tcp,dccp", "--cc=reno", "--datapath=x", "--size=1,5GB", "--size=9EiB",
			"--property=a", "--tls-ca=", "--transport=", "--alpn=", "--bogus",
		} {
			t.Run(command+" "+flag, func(t *testing.T) {
				name, _, _ := strings.Cut(flag, "=")
				p := neat(t, append(strings.Fields(command), "--policy-dir=missing", flag, "--json")...).exits(exitUsage, name)
				if !strings.HasPrefix(command, "explain") {
					p.reports(map[string]any{"transport": nil})
				}
			})
		}
	}
}

func TestEveryProfileReachesTheSDK(t *testing.T) {
	needLinux(t)
	for _, profile := range []string{"default", "scavenger", "low-latency", "bulk", "LOW_LATENCY"} {
		neat(t, "explain", "--profile", profile, "--transport", "Tcp", "--cc", "LEDBAT++", "--datapath", "Socket", "127.0.0.1:1").
			exits(exitOK).prints("1. "+string(api.TCP), "ledbat++", "socket")
	}
}

func TestHelp(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(command *cobra.Command) {
		path := strings.Fields(command.CommandPath())[1:]
		help := neat(t, append(path, "--help")...).exits(exitOK).prints("Usage:", command.CommandPath())
		neat(t, append([]string{"help"}, path...)...).exits(exitOK).received([]byte(help.out.String()))
		for _, child := range command.Commands() {
			visit(child)
		}
	}
	visit(Command(labPlaceholder()))
	neat(t, "--version").exits(exitOK).prints("neat version")
}
