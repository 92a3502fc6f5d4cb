GO ?= go
export CGO_ENABLED := 0
TOOLS := $(CURDIR)/.tools
GOLANGCI_LINT := v2.15.0
BUF := v1.75.0
APIDIFF := v0.0.0-20261121134650-e1094eeca1b5

.PHONY: build test test-filesystems race lint compat bench generate docs clean

build:
	$(GO) build -o bin/ ./cmd/...

test:
	$(GO) test ./...

test-filesystems:
	.ci/on-filesystems
	DROVER_TEST_REQUIRE=1 $(GO) test -tags integration -count=1 -run '^TestPowerCuts' ./internal/dev/e2e

race:
	CGO_ENABLED=1 $(GO) test -race -short -timeout 15m ./...

lint: $(TOOLS)/golangci-lint-$(GOLANGCI_LINT)
	$(GO) build ./...
	$(GO) vet ./...
	$< run ./...

$(TOOLS)/golangci-lint-$(GOLANGCI_LINT):
	GOBIN=$(TOOLS) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)
	cp $(TOOLS)/golangci-lint $@

# Holds this tree to each release in .ci/releases. Needs the git history.
compat: $(TOOLS)/apidiff-$(APIDIFF) $(TOOLS)/buf-$(BUF)
	.ci/compat $^
	DROVER_TEST_REQUIRE=1 $(GO) test -tags integration -count=1 -run '^TestUpgrad' ./internal/dev/e2e

$(TOOLS)/apidiff-$(APIDIFF):
	GOBIN=$(TOOLS) $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF)
	cp $(TOOLS)/apidiff $@

$(TOOLS)/buf-$(BUF):
	GOBIN=$(TOOLS) $(GO) install github.com/bufbuild/buf/cmd/buf@$(BUF)
	cp $(TOOLS)/buf $@

# Needs root. BENCH='-only local -runs 5' chooses among the benchmarks.
bench: build
	{ command -v rsync && command -v rclone && command -v mkfs.ext4; } >/dev/null || { apt-get update && apt-get install -y rsync rclone e2fsprogs; }
	$(GO) run ./internal/dev/bench $(BENCH)

# Rewrites the code that is generated from api/proto.
generate: $(TOOLS)/buf-$(BUF)
	GOBIN=$(TOOLS) $(GO) install google.golang.org/protobuf/cmd/protoc-gen-go connectrpc.com/connect/cmd/protoc-gen-connect-go
	$< generate

# Rewrites docs/commands.md from the commands' help. `make package` makes the man pages from it too.
docs:
	$(GO) run ./internal/dev/reference

.PHONY: package up down test-cluster test-deploy

# Tarballs and .deb files. VERSION comes from git unless it is given.
DIST ?= dist
TARGETS ?= linux/amd64,linux/arm64,darwin/amd64,darwin/arm64
package:
	$(GO) run -trimpath ./internal/dev/release -version '$(VERSION)' -out '$(DIST)' -targets '$(TARGETS)'

# A trial cluster in containers.
up down:
	deploy/compose/cluster $@

# These two need Docker and the Debian packages in deploy/test-packages.txt.
test-cluster:
	DROVER_TEST_REQUIRE=1 $(GO) test -tags integration -count=1 -v -run '^TestCluster' ./deploy
	DROVER_TEST_REQUIRE=1 $(GO) test -tags integration -count=1 -v -run 'SlowLink|OperationsManual' ./internal/dev/e2e

test-deploy:
	DROVER_TEST_REQUIRE=1 $(GO) test -tags integration -count=1 -timeout 20m -v -skip '^TestCluster' ./deploy
	DROVER_TEST_REQUIRE=1 $(GO) test -count=1 -run /installed ./internal/integration/directory ./examples/...

clean:
	rm -rf bin dist
