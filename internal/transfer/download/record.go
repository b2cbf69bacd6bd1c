package download

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/neat-go/neat/internal/util/progress"
)

const (
	recordFormat  = "neat-get"
	recordVersion = 1
	// recordSize is one disk sector. A record of this size is replaced in
	// place, so power loss leaves the old or the new, and a full disk has room.
	recordSize = 512
)

// A record is the content of a sidecar. It is a stored format: later releases
// must go on reading testdata/v1.part.json.
type record struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	fileVersion
	// Synced is how much of the part is known to be on disk. After a crash,
	// whatever lies beyond may be anything.
	Synced progress.Bytes `json:"synced"`
	// CRC32C is the checksum of those bytes.
	CRC32C uint32 `json:"crc32c"`
}

var errNotARecord = errors.New("not a record of neat get")

func decodeRecord(data []byte) (record, error) {
	// A later version may give any other field another type.
	var head struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
	}
	if json.Unmarshal(data, &head) != nil || head.Format != recordFormat || head.Version < 1 {
		return record{}, errNotARecord
	}
	if head.Version > recordVersion {
		return record{}, fmt.Errorf("was written by a newer neat (format %d; this one reads up to %d)", head.Version, recordVersion)
	}
	var r record
	if json.Unmarshal(data, &r) != nil || !r.plausible() {
		return record{}, errNotARecord
	}
	return r, nil
}

func (r record) plausible() bool {
	if r.Synced < 0 || r.Size != progress.Unknown && r.Synced > r.Size {
		return false
	}
	if r.LastModified != "" {
		_, err := http.ParseTime(r.LastModified)
		return err == nil && r.ETag == ""
	}
	return r.ETag == "" || strongTag.MatchString(r.ETag)
}

// encode returns the record as recordSize bytes. It leaves out a validator that is too long to
// fit, so a later run then starts again.
func (r record) encode() ([]byte, error) {
	r.Format, r.Version = recordFormat, recordVersion
	data, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	if len(data) < recordSize {
		data = append(data, bytes.Repeat([]byte{' '}, recordSize-1-len(data))...)
		return append(data, '\n'), nil
	}
	if r.validator() == "" {
		return nil, errors.New("the resume record is too long")
	}
	r.ETag, r.LastModified = "", ""
	return r.encode()
}

// resumable reports whether a later run would find a validator in the record.
func (r record) resumable() bool {
	data, err := r.encode()
	if err != nil {
		return false
	}
	stored, err := decodeRecord(data)
	return err == nil && stored.validator() != ""
}
