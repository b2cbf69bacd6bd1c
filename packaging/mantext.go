package main

// This file holds what the man pages say beyond the commands' own help.

// variableDefaults replace the defaults that depend on the machine.
var variableDefaults = map[string]string{
	"neatd --socket":      "see FILES",
	"neatd --policy-dir":  "see FILES",
	"neatd --state-dir":   "see FILES",
	"neat lab run --load": "by the number of cores",
}

// manualPages names the page in docs/ of each command that has its own.
var manualPages = map[string]string{
	"neat get": "get.md", "neat run": "run.md", "neat send": "send.md", "neat receive": "send.md",
	"neat policy": "policy.md", "neat lab": "lab.md", "neat lab run": "lab.md", "neat doctor": "platforms.md",
	"neatd": "daemon.md",
}

const daemonDescription = `neatd is optional. neat and programs that use the SDK find it by themselves, and keep their data
in their own process. Other programs use its gRPC interface or its proxy. With privilege, it gives
them the eBPF datapath.

It stays in the foreground, and reloads the policy folder when that changes. SIGTERM and SIGINT let
flows finish first. To give flags to the service, replace ExecStart:

	systemctl edit neatd`

// extraSections are appended to a command's page. They are Markdown.
var extraSections = map[string]string{"neat": neatSections, "neatd": daemonSections}

const policyFolders = `
**/etc/neat/policy, ~/.config/neat/policy**
: The policy files of root, and of another user. $XDG_CONFIG_HOME replaces ~/.config.
`

const neatSections = `and neatd(8)

# EXIT STATUS

**0**
: Success.

**1**
: Failure.

**2**
: A wrong command, flag or argument.

**125, 126, 127**
: neat run could not prepare, start or find its command. Otherwise it has the command's status.

**130**
: Interrupted.

# ENVIRONMENT

**NEAT_SOCKET**
: The daemon's socket, or none to use no daemon. Without it, neat tries the user's daemon and then root's.

**NEAT_SEND_TOKEN**
: The secret of neat send and neat receive.

**HTTPS_PROXY, HTTP_PROXY, ALL_PROXY, NO_PROXY**
: The proxy of neat get.

**NETRC**
: The file of logins for neat get, in place of ~/.netrc.

# FILES
` + policyFolders

const daemonSections = `# EXIT STATUS

**0**
: Stopped by a signal.

**1**
: Failure.

**2**
: A wrong flag.

# ENVIRONMENT

**NEAT_SOCKET**
: The default of --socket.

# FILES

**/run/neat/neatd.sock, $XDG_RUNTIME_DIR/neat/neatd.sock**
: The socket of root's daemon, and of another user's.
` + policyFolders + `
**/var/lib/neat, ~/.local/state/neat**
: The state folder. $XDG_STATE_HOME replaces ~/.local/state.

# SEE ALSO

neat(1), systemctl(1)
`
