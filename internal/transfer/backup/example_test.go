package backup_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/transfer/backup"
)

func Example() {
	dir, err := os.MkdirTemp("", "backup")
	if err != nil {
		log.Fatal(err)
	}
	receiver, err := backup.NewReceiver(backup.ReceiverConfig{Dir: dir})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	listener, err := api.Listen(ctx, "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	defer receiver.Close()

	go func() {
		defer stop()
		result, err := backup.Send(ctx, backup.Request{Paths: []string{"testdata/v1/partials"}, Address: listener.Addr().String()})
		fmt.Println(result.Files, "files stored; error:", err)
	}()
	receiver.Serve(ctx, listener)
	// Output: 2 files stored; error: <nil>
}
