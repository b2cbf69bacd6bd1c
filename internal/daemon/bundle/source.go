package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

const (
	maxArchiveSize = 16 << 20
	maxHeaderSize  = 64 << 10
	maxRedirects   = 5
	// fetchTimeout lets the largest archive through at about 1 Mbit/s.
	fetchTimeout = 2 * time.Minute
)

var errNotModified = errors.New("the bundle has not changed")

// A source is the server of bundles.
type source struct {
	url    *url.URL
	client *http.Client
}

func newSource(address *url.URL) *source {
	return &source{address, &http.Client{
		Timeout: fetchTimeout,
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			MaxResponseHeaderBytes: maxHeaderSize,
			// Some servers label a .tar.gz file with a content encoding, which Go would
			// decode.
			DisableCompression: true,
		},
		CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
			next.Header.Del("Referer") // it would hand on a token in the query
			if len(earlier) > maxRedirects {
				return fmt.Errorf("more than %d redirects", maxRedirects)
			}
			if address.Scheme == "https" && next.URL.Scheme != "https" {
				return errors.New("a redirect leaves HTTPS")
			}
			return nil
		},
	}}
}

// String leaves out the parts of the URL that can hold secrets.
func (s *source) String() string {
	return (&url.URL{Scheme: s.url.Scheme, Host: s.url.Host, Path: s.url.Path}).String()
}

// fetch returns errNotModified if the server still has the bundle with etag.
func (s *source) fetch(ctx context.Context, etag string) (archive []byte, newTag string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url.String(), nil)
	if err != nil {
		return nil, "", s.failure(err)
	}
	if etag != "" {
		request.Header.Set("If-None-Match", etag)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, "", s.failure(err)
	}
	defer response.Body.Close()
	switch code := response.StatusCode; {
	case code == http.StatusNotModified && etag != "":
		return nil, "", errNotModified
	case code != http.StatusOK:
		return nil, "", s.failure(fmt.Errorf("the server answered %d %s", code, http.StatusText(code)))
	}
	if archive, err = readAll(response.Body, maxArchiveSize); err != nil {
		return nil, "", s.failure(err)
	}
	return archive, response.Header.Get("ETag"), nil
}

func (s *source) failure(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return fmt.Errorf("fetching %s: %w", s, err)
}

func readAll(r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("it is larger than %d KiB", limit>>10)
	}
	return data, err
}
