version: "2"
run:
  build-tags: [integration]
linters:
  # Besides errcheck, govet, ineffassign, staticcheck and unused.
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - nestif
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Early returns and flat code.
    gocritic:
      disable-all: true
      enabled-checks: [elseif, ifElseChain]
    revive:
      rules:
        - name: early-return
        - name: indent-error-flow
        - name: superfluous-else
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
