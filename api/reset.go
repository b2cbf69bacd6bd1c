package api

import "io"

// endOfData returns nil if the end that a read has met is the peer's own.
func (f *Flow) endOfData() error {
	if cause := f.watch.Cause(); cause != nil {
		return f.opError("read", cause)
	}
	return nil
}

func (f *Flow) checkEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // A reader returns it bare.
		if broken := f.endOfData(); broken != nil {
			return broken
		}
	}
	return err
}
