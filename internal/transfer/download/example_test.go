package download_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/neat-go/neat/internal/transfer/download"
	"github.com/neat-go/neat/internal/util/progress"
)

func ExampleFetch() {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintln(w, "hello")
	}))
	defer server.Close()

	bar := progress.New(os.Stderr)
	result, err := download.Fetch(context.Background(), download.Request{
		URL:      server.URL + "/greeting.txt",
		Output:   "-",
		Progress: bar.Update,
		Notice:   bar.Notice,
	})
	bar.Close()
	fmt.Println(result.Size, err)
	// Output:
	// hello
	// 6 B <nil>
}
