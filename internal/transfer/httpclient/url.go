package httpclient

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"

	"github.com/neat-go/neat/internal/util/hostname"
)

var (
	// reference splits a URL into scheme, authority, path and query.
	reference = regexp.MustCompile(`^(?:([A-Za-z][A-Za-z0-9+.-]*):)?(?://([^/?#]*))?([^?#]*)(\?[^#]*)?`)
	escapes   = regexp.MustCompile(`(?:%[0-9A-Fa-f]{2})+`)
)

// ParseURL reads a URL as curl does, relative to base unless that is nil. Unlike
// [url.Parse] it takes a stray % and any character in a login, and RawPath always
// holds the path with its escapes as written. Its errors never repeat the text,
// in which a password could be anywhere.
func ParseURL(text string, base *url.URL) (*url.URL, error) {
	parts := reference.FindStringSubmatch(strings.TrimSpace(text))
	query, hasQuery := strings.CutPrefix(parts[4], "?")
	// While package url resolves the reference, Path holds the written form, which it then leaves alone.
	ref := &url.URL{Scheme: strings.ToLower(parts[1]), Path: escape(parts[3], true), RawQuery: escape(query, base != nil), ForceQuery: hasQuery && query == ""}
	if parts[2] != "" {
		if err := setAuthority(ref, parts[2]); err != nil {
			return nil, err
		}
	}
	from := &url.URL{}
	if base != nil {
		from = &url.URL{Scheme: base.Scheme, User: base.User, Host: base.Host, Path: base.RawPath, RawQuery: base.RawQuery}
	}
	u := from.ResolveReference(ref)
	u.RawPath = cmp.Or(u.Path, "/")
	u.Path = Unescape(u.RawPath)
	return u, nil
}

func setAuthority(u *url.URL, authority string) error {
	if at := strings.LastIndexByte(authority, '@'); at >= 0 {
		user, password, _ := strings.Cut(authority[:at], ":")
		u.User, authority = url.UserPassword(Unescape(user), Unescape(password)), authority[at+1:]
	}
	server, err := url.Parse("//" + authority)
	if err != nil || server.Hostname() == "" {
		return errors.New("the host or the port is not valid")
	}
	u.Host = strings.Replace(server.Host, server.Hostname(), hostname.ASCII(server.Hostname()), 1)
	return nil
}

// escape encodes only what would break a request line, and with nonASCII all bytes above 127.
func escape(text string, nonASCII bool) string {
	var escaped []byte
	for _, b := range []byte(text) {
		if b <= ' ' || b == 0x7f || nonASCII && b > 0x7f {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		} else {
			escaped = append(escaped, b)
		}
	}
	return string(escaped)
}

// Unescape decodes percent escapes, and leaves any other % as it is.
func Unescape(text string) string {
	return escapes.ReplaceAllStringFunc(text, func(run string) string {
		decoded, _ := url.PathUnescape(run) // the pattern admits only what decodes
		return decoded
	})
}

// Target is the path and the query of a URL from [ParseURL], as a request carries them.
func Target(u *url.URL) string {
	if u.RawQuery != "" || u.ForceQuery {
		return u.RawPath + "?" + u.RawQuery
	}
	return u.RawPath
}

// Port returns the port of an http or https URL, or the scheme's default.
func Port(u *url.URL) string { return cmp.Or(u.Port(), defaultPort(u)) }

func defaultPort(u *url.URL) string {
	if u.Scheme == "https" {
		return "443"
	}
	return "80"
}

func addressOf(u *url.URL) string { return net.JoinHostPort(u.Hostname(), Port(u)) }

// hostHeader returns the Host header for a URL. It leaves out the default port, and an IPv6
// zone, which means nothing to the server.
func hostHeader(u *url.URL) string {
	host, _, _ := strings.Cut(u.Hostname(), "%")
	return strings.TrimSuffix(net.JoinHostPort(host, Port(u)), ":"+defaultPort(u))
}
