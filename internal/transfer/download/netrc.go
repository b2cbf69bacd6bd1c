package download

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/neat-go/neat/internal/util/hostname"
)

// A Netrc holds the logins of a .netrc file, in order.
type Netrc []netrcEntry

type netrcEntry struct {
	machine         string // empty for the default entry
	login, password string
}

var (
	netrcWord    = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S+`)
	netrcEscapes = strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\n`, "\n", `\r`, "\r", `\t`, "\t")
)

// ParseNetrc reads a file as curl does, and passes over what it does not know.
// The default entry, which would go to any server, counts only with withDefault.
func ParseNetrc(text string, withDefault bool) Netrc {
	var (
		entries Netrc
		current = new(netrcEntry) // a dummy, for keywords before the first entry
		keyword string            // whose value comes next
		inMacro bool
	)
	for line := range strings.Lines(text) {
		if inMacro = inMacro && strings.TrimSpace(line) != ""; inMacro {
			continue
		}
		for _, word := range netrcWord.FindAllString(line, -1) {
			if keyword == "" && word[0] == '#' {
				break
			}
			if len(word) > 1 && word[0] == '"' && word[len(word)-1] == '"' {
				word = netrcEscapes.Replace(word[1 : len(word)-1])
			}
			switch keyword {
			case "machine":
				current = new(netrcEntry)
				if name := hostname.Canonical(word); name != "" {
					entries = append(entries, netrcEntry{machine: name})
					current = &entries[len(entries)-1]
				}
			case "login":
				current.login = word
			case "password":
				current.password = word
			case "macdef":
				inMacro = true
			case "":
				if keyword = strings.ToLower(word); keyword == "default" {
					if keyword, current = "", new(netrcEntry); withDefault {
						entries = append(entries, netrcEntry{})
						current = &entries[len(entries)-1]
					}
				}
				continue
			}
			keyword = ""
		}
	}
	return entries
}

// complete returns the URL's login. If that has no password, it is taken from the matching
// entry.
func (n Netrc) complete(u *url.URL) *url.Userinfo {
	if password, _ := u.User.Password(); password != "" {
		return u.User
	}
	for _, e := range n {
		forHost := e.machine == "" || e.machine == hostname.Canonical(u.Hostname())
		if forHost && e.login+e.password != "" && (u.User == nil || u.User.Username() == e.login) {
			return url.UserPassword(e.login, e.password)
		}
	}
	return u.User
}
