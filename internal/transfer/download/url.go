package download

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/url"
	"strings"

	"github.com/neat-go/neat/internal/transfer/httpclient"
	"github.com/neat-go/neat/internal/util/hostname"
)

// Inspect reports why [Fetch] would refuse a URL, or else the name that its file
// would get, and whether it is https.
func Inspect(raw string) (name string, secure bool, err error) {
	u, err := parseURL(raw)
	if err != nil {
		return "", false, err
	}
	return fileName(u), u.Scheme == "https", nil
}

// parseURL parses an http or https URL. Its errors never repeat the input, which may hold a
// password anywhere.
func parseURL(raw string) (*url.URL, error) {
	if lower := strings.ToLower(strings.TrimSpace(raw)); !strings.HasPrefix(lower, "http://") && !strings.HasPrefix(lower, "https://") {
		return nil, errors.New("the URL must begin with https:// or http://")
	}
	u, err := httpclient.ParseURL(raw, nil)
	if err != nil || !fetchable(u) {
		return nil, errors.New("the URL is not valid; check its host and port, and percent-encode any / ? # in a password")
	}
	return u, nil
}

func fetchable(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

// redact formats a URL for messages, without its login and its query, which often holds a
// token.
func redact(u *url.URL) string { return u.Scheme + "://" + u.Host + u.RawPath }

// sourceID returns a digest that identifies a URL without revealing it. The password is left
// out, since it could be guessed from the digest, and since a new password does not change the
// file.
func sourceID(u *url.URL) string {
	return digest(u.Scheme + "://" + url.QueryEscape(u.User.Username()) + "@" + strings.ToLower(u.Host) + httpclient.Target(u))
}

// digest is the first half of a SHA-256 sum, in hexadecimal.
func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:sha256.Size/2])
}

// mayShareCredentials reports whether a password meant for one URL may go to
// another: the same server, or its move from plain HTTP to TLS.
func mayShareCredentials(from, to *url.URL) bool {
	const plain, secure = "http:80", "https:443"
	a, b := from.Scheme+":"+httpclient.Port(from), to.Scheme+":"+httpclient.Port(to)
	return hostname.Canonical(from.Hostname()) == hostname.Canonical(to.Hostname()) && (a == b || a == plain && b == secure)
}
