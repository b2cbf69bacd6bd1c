package api

import (
	"bytes"
	"io"
	"syscall"
	"testing"
)

func TestAResetThatAWriteMetIsNoEndOfData(t *testing.T) {
	needLinux(t)
	writes := map[string]func(*Flow) error{
		"Write":    func(f *Flow) error { _, err := f.Write(payload(1 << 16)); return err },
		"ReadFrom": func(f *Flow) error { _, err := f.ReadFrom(bytes.NewReader(payload(1 << 16))); return err },
	}
	reads := map[string]func(*testing.T, *Flow) error{
		"Read": func(_ *testing.T, f *Flow) error { _, err := io.ReadAll(f); return err },
		"splice": func(t *testing.T, f *Flow) error {
			sink, _ := pair(t, nil, nil)
			_, err := io.Copy(sink, f)
			return err
		},
	}
	for name, options := range map[string][2][]Option{"plain": {}, "TLS": {with(WithTLS(clientTLS())), with(WithTLS(serverTLS()))}} {
		for writeName, write := range writes {
			for readName, read := range reads {
				t.Run(name+"/"+writeName+"/"+readName, func(t *testing.T) {
					client, server := pair(t, options[0], options[1])
					exchange(t, client, server)
					check(t, server.Abort())
					err := write(client)
					for err == nil {
						err = write(client)
					}
					wantIs(t, err, syscall.ECONNRESET)
					wantIs(t, read(t, client), syscall.ECONNRESET)
				})
			}
		}
	}
}

func TestAPeerThatClosedFirstStillEndsCleanly(t *testing.T) {
	needLinux(t)
	client, server := pair(t, nil, nil)
	check(t, server.Close())
	for err := error(nil); err == nil; {
		_, err = client.Write([]byte("late"))
	}
	_, err := io.ReadAll(client)
	check(t, err)
}
