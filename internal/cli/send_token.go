package cli

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"
)

const (
	tokenVariable = "NEAT_SEND_TOKEN"
	// Anyone who records a session can test guesses at the token, so it must be long.
	shortestToken, longestToken = 16, 1024
)

// A tokenFlag finds the secret of send and receive. It is never an argument,
// which other users could see.
type tokenFlag struct{ file string }

func (f *tokenFlag) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.file, "token-file", "", "`file` with the secret that both ends share (default: $"+tokenVariable+", if set)")
}

// read returns "" if there is no token.
func (f *tokenFlag) read() (token string, err error) {
	token, given := os.LookupEnv(tokenVariable)
	origin := tokenVariable
	if f.file != "" {
		origin = "--token-file"
		if token, err = readPrivate(f.file); err != nil {
			return "", fmt.Errorf("%s: %w", origin, err)
		}
	} else if !given {
		return "", nil
	}
	// An empty variable must not turn the token off.
	token = strings.TrimSpace(token)
	if len(token) < shortestToken || len(token) > longestToken || !utf8.ValidString(token) || strings.ContainsFunc(token, unicode.IsControl) {
		return "", fmt.Errorf("%s: a token is one line of UTF-8, with %d to %d bytes; make one with: openssl rand -hex 16", origin, shortestToken, longestToken)
	}
	return token, nil
}

// readPrivate reads a text file, and refuses one that all users can access. The file
// may be a pipe, as from a password manager.
func readPrivate(name string) (string, error) {
	info, err := os.Stat(name)
	if err != nil {
		return "", err
	}
	if info.Mode().IsRegular() && info.Mode().Perm()&0o006 != 0 && runtime.GOOS != "windows" {
		return "", fmt.Errorf("%s is open to all users; run chmod 600 on it", name)
	}
	text, err := readText(name)
	return string(text), err
}
