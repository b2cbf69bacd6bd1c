package rpc

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
)

const (
	defaultPageSize = 1000
	maxPageSize     = 10_000
)

type pageRequest interface {
	GetPageSize() int32
	GetPageToken() string
}

func pageSize(request pageRequest) int {
	return min(cmp.Or(max(int(request.GetPageSize()), 0), defaultPageSize), maxPageSize)
}

// page returns the part of a list that a request asks for, in the order of key.
// A token is the last key of its page, so an entry that stays in a changing
// list comes exactly once, and the daemon keeps nothing between pages.
func page[T any, M proto.Message](request pageRequest, list []T, key func(T) string, convert func(T) M) (messages []M, nextToken string, err error) {
	if request.GetPageSize() < 0 {
		return nil, "", invalidf("page_size is negative: give 1 to %d, or leave it out", maxPageSize)
	}
	size := pageSize(request)
	after, err := parseToken(request.GetPageToken())
	if err != nil {
		return nil, "", err
	}

	type keyedIndex struct {
		key   string
		index int
	}
	var rest []keyedIndex
	for i, entry := range list {
		if k := key(entry); k > after {
			rest = append(rest, keyedIndex{k, i})
		}
	}
	slices.SortFunc(rest, func(a, b keyedIndex) int { return strings.Compare(a.key, b.key) })

	room := budget(maxReply)
	for i, p := range rest {
		message := convert(list[p.index])
		if fits := room.take(message); i == size || !fits && i > 0 {
			return messages, newToken(rest[i-1].key), nil
		}
		messages = append(messages, message)
	}
	return messages, "", nil
}

// tokenVersion also tells a token from other text that happens to be base64.
const tokenVersion = "1:"

func newToken(key string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(tokenVersion + key))
}

func parseToken(token string) (key string, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(token)
	key, ours := strings.CutPrefix(string(decoded), tokenVersion)
	if token != "" && (err != nil || !ours) {
		return "", invalidf("page_token %.64q is none of this daemon's: pass on next_page_token as it came", token)
	}
	return key, nil
}
