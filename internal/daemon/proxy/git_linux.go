package proxy

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// awaitsChallenge reports whether the git that sent a request has a login for this proxy and
// waits to be asked for it. A git that has no login sends the same request, and would fail if
// asked. So awaitsChallenge reads the environment of the process; known is false if it cannot.
func awaitsChallenge(conn *net.TCPConn, req *http.Request) (awaits, known bool) {
	own := addrPort(conn.LocalAddr())
	socket, err := findSocket(addrPort(conn.RemoteAddr()), own)
	if err != nil {
		return false, false
	}
	names := []string{"http_proxy", "ALL_PROXY", "all_proxy"}
	if req.Method == http.MethodConnect {
		names = []string{"https_proxy", "HTTPS_PROXY", "ALL_PROXY", "all_proxy"}
	}
	environment := gitEnvironment(socket.Inode)
	for _, name := range names {
		if value := environment[name]; value != "" {
			proxy, err := url.Parse("//" + strings.TrimPrefix(value, "http://"))
			return err == nil && proxy.User.Username() != "" && proxy.Port() == strconv.Itoa(int(own.Port())), true
		}
	}
	return false, false
}

// gitEnvironment returns the environment of the git HTTP helper that holds a socket, or nil.
func gitEnvironment(inode uint32) map[string]string {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		if name, _ := os.ReadFile(process + "/comm"); !bytes.HasPrefix(name, []byte("git-remote-http")) {
			continue
		}
		descriptors, _ := filepath.Glob(process + "/fd/*")
		if !slices.ContainsFunc(descriptors, func(fd string) bool {
			target, _ := os.Readlink(fd)
			return target == fmt.Sprintf("socket:[%d]", inode)
		}) {
			continue
		}
		text, _ := os.ReadFile(process + "/environ")
		environment := map[string]string{}
		for entry := range strings.SplitSeq(string(text), "\x00") {
			name, value, _ := strings.Cut(entry, "=")
			environment[name] = value
		}
		return environment
	}
	return nil
}
