version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    # The import rules of docs/architecture.md. Tests may also use the lab and
    # the simulator.
    depguard:
      rules:
        policy:
          list-mode: lax
          files: ["**/policy/*.go", "**/policy/**/*.go", "!$test"]
          allow:
            - github.com/neat-go/neat/internal/util/hostname
            - github.com/neat-go/neat/internal/util/spell
            - github.com/neat-go/neat/policy
          deny: &ours
            - pkg: github.com/neat-go/neat
              desc: see the import rules in docs/architecture.md
        opa:
          list-mode: lax
          files: ["!**/policy/rego/**"]
          deny:
            - pkg: github.com/open-policy-agent/opa
              desc: only policy/rego links OPA
        cib:
          list-mode: lax
          files: ["**/cib/*.go", "**/cib/**/*.go", "!$test"]
          allow: [github.com/neat-go/neat/cib, github.com/neat-go/neat/policy$]
          deny: *ours
        proto:
          list-mode: lax
          files: ["**/proto/**/*.go", "!$test"]
          deny: *ours
        transports:
          list-mode: lax
          files: ["**/transports/*.go", "**/transports/**/*.go", "!$test"]
          allow:
            - github.com/neat-go/neat/internal/util/errno
            - github.com/neat-go/neat/internal/util/hostname
            - github.com/neat-go/neat/internal/util/tcpsock
            - github.com/neat-go/neat/internal/util/version
            - github.com/neat-go/neat/transports
          deny: *ours
        ccc:
          list-mode: lax
          files: ["**/ccc/*.go", "**/ccc/**/*.go", "!$test"]
          allow: [github.com/neat-go/neat/ccc]
          deny: *ours
        selection:
          list-mode: lax
          files: ["**/selection/*.go", "**/selection/**/*.go", "!$test"]
          allow:
            - github.com/neat-go/neat/cib
            - github.com/neat-go/neat/internal/util/errno
            - github.com/neat-go/neat/internal/util/hostname
            - github.com/neat-go/neat/policy$
            - github.com/neat-go/neat/selection
            - github.com/neat-go/neat/transports
          deny: *ours
        api:
          list-mode: lax
          files: ["**/api/*.go", "**/api/**/*.go", "!$test"]
          allow:
            - github.com/neat-go/neat/api
            - github.com/neat-go/neat/ccc
            - github.com/neat-go/neat/cib
            - github.com/neat-go/neat/internal/util/peer
            - github.com/neat-go/neat/internal/util/tcpsock
            - github.com/neat-go/neat/internal/util/paths
            - github.com/neat-go/neat/internal/session
            - github.com/neat-go/neat/internal/stack
            - github.com/neat-go/neat/internal/steer
            - github.com/neat-go/neat/policy$
            - github.com/neat-go/neat/selection
            - github.com/neat-go/neat/transports
          deny: *ours
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
