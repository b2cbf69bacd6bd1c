package download

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/neat-go/neat/internal/transfer/httpclient"
)

// maxRedirects is the limit that browsers use.
const maxRedirects = 20

// crossOriginHeaders are the user's headers that are also sent to another origin. Any other
// header may be a credential.
var crossOriginHeaders = []string{"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "User-Agent"}

// get requests the URL and follows redirects, sending conditions at each step.
// [http.Client] is not used because it quotes queries in its errors and passes
// credentials on to subdomains and other ports.
func (t *transfer) get(ctx context.Context, conditions http.Header) (*http.Response, error) {
	at := t.source
	for range maxRedirects + 1 {
		req := t.newRequest(at, conditions).WithContext(ctx)
		resp, err := t.req.Transport.RoundTrip(req)
		if err != nil {
			return nil, networkError{fmt.Errorf("fetching %s: %w", redact(at), err)}
		}
		resp.Request = req
		if !isRedirect(resp.StatusCode) {
			return resp, nil
		}
		_ = resp.Body.Close()
		if at, err = follow(at, resp.Header.Get("Location")); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%s redirects more than %d times; it may need a browser's cookies", redact(t.source), maxRedirects)
}

func (t *transfer) newRequest(at *url.URL, conditions http.Header) *http.Request {
	u := *at
	u.User = nil
	req := &http.Request{Method: http.MethodGet, URL: &u, Header: conditions.Clone()}
	req.Header.Set("User-Agent", "neat")
	req.Header.Set("Accept", "*/*")
	req.Header.Set("Accept-Encoding", "identity")

	if at.RawPath != t.source.RawPath { // a 304 from another path could come from a login page
		req.Header.Del("If-Modified-Since")
	}

	user, sameOrigin := at.User, mayShareCredentials(t.source, at)
	if sameOrigin && (user == nil || user == t.source.User) {
		user = t.req.Netrc.complete(t.source)
	}
	if user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	for name, values := range t.req.Header {
		if sameOrigin || slices.Contains(crossOriginHeaders, name) {
			req.Header[name] = values
		}
	}
	req.Host = req.Header.Get("Host")
	req.Header.Del("Host")
	return req
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// follow gives the URL that a redirect leads to, if it is safe to go there.
func follow(from *url.URL, location string) (*url.URL, error) {
	to, err := httpclient.ParseURL(location, from)
	switch {
	case location == "" || err != nil:
		return nil, fmt.Errorf("%s redirects without a valid address; check the URL", redact(from))
	case !fetchable(to):
		return nil, fmt.Errorf("%s redirects to %s, which is no http or https URL", redact(from), redact(to))
	case from.Scheme == "https" && to.Scheme == "http":
		return nil, fmt.Errorf("%s redirects to the unencrypted %s; ask for that URL itself if you trust the network", redact(from), redact(to))
	}
	return to, nil
}
