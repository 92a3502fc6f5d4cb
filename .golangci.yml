version: "2"
run:
  build-tags: [integration]
linters:
  # Besides errcheck, govet, ineffassign, staticcheck and unused.
  enable: [bodyclose, copyloopvar, durationcheck, errorlint, gocheckcompilerdirectives, nolintlint, unconvert, usestdlibvars, wastedassign]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
