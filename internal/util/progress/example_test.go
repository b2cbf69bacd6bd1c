package progress_test

import (
	"fmt"
	"os"
	"time"

	"github.com/neat-go/neat/internal/util/progress"
)

func ExampleBar() {
	bar := progress.New(os.Stdout)
	defer bar.Close()
	bar.Update(progress.State{Name: "disk.img", Done: 512, Total: 2048, Fetched: 512})
	bar.Notice("only notices reach a pipe")
	// Output: only notices reach a pipe
}

func ExampleRateOf() {
	size := progress.Bytes(24 << 20)
	fmt.Println(size, "at", progress.RateOf(size, 10*time.Second))
	// Output: 24.0 MiB at 20.1 Mbit/s
}

func ExamplePrintable() {
	fmt.Println(progress.Printable("plain \x1b[31mred"))
	// Output: plain �[31mred
}
