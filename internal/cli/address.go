package cli

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/neat-go/neat/internal/cli/usage"
)

// oneAddress accepts one HOST:PORT, and shows the right form to those who
// give the arguments of nc.
func oneAddress(command *cobra.Command, args []string) error {
	if len(args) == 2 && isPort(args[1]) {
		return fmt.Errorf("join the host and the port: %s", net.JoinHostPort(args[0], args[1]))
	}
	if err := usage.OneArgument("HOST:PORT")(command, args); err != nil {
		return err
	}
	_, port, err := net.SplitHostPort(args[0])
	switch {
	case isPort(args[0]):
		return fmt.Errorf("put a colon before the port: :%s or HOST:%[1]s", args[0])
	case err != nil || port == "" || strings.Contains(args[0], "/"):
		return fmt.Errorf("%q is no address: write HOST:PORT, or [IPv6]:PORT", args[0])
	case strings.Trim(port, "-0123456789") == "" && !isPort(port): // else it is a service's name
		return fmt.Errorf("port %s is not between 0 and 65535", port)
	}
	return nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}
