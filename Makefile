# Everything here needs only Go, except lint.

# One set of flags for every target, so that they all share Go's build cache.
export CGO_ENABLED := 0
export GOFLAGS := $(shell go env GOFLAGS) -trimpath

# For a build between releases, give one that opkg and apk put in order: VERSION=0.1.0_p7.
VERSION ?= $(shell cat internal/version/VERSION)

SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null || echo 0)
FEED_KEY ?= .feed-key

ARCH32 ?= $(shell scripts/arch32)

PKGS ?= ./...
TEST = go run ./scripts/testreport
# Most tests wait for a circle rather than work, so many run at once.
TEST_ARGS = -parallel=4 -count=1 -vet=off -timeout=40m $(TESTFLAGS) $(PKGS)

.PHONY: all test test-race test-32 lint apidiff packages clean

all:
	go build -ldflags '-X github.com/porch-backup/porch/internal/version.release=$(VERSION)' -o bin/ ./cmd/...

test:
	$(TEST) $(TEST_ARGS)

test-race:
	$(TEST) CGO_ENABLED=1 -race -short $(TEST_ARGS)

test-32:
	$(TEST) GOARCH=$(ARCH32) $(if $(filter arm,$(ARCH32)),-exec qemu-arm-static) -short $(TEST_ARGS)

lint:
	go vet $(PKGS)
	GOOS=darwin GOARCH=arm64 go vet ./cmd/porch ./companion/...
	GOOS=windows GOARCH=amd64 go vet ./cmd/porch ./cmd/porchw ./companion/... ./packaging/windows
	golangci-lint run $(PKGS)
	cd packaging/linux && golangci-lint run
	git grep -lIE '^#!(/bin/|/usr/bin/env )(ba)?sh|^# shellcheck shell=' | xargs shellcheck

# Compares the importable packages with each release in scripts/apicheck/releases.txt.
apidiff:
	go run ./scripts/apicheck

# ONLY=mipsel_24kc builds one architecture or archive, and leaves the rest of dist/ alone.
# SIGN=PROGRAM has that program sign each .exe and each Porch.app in place.
packages:
	$(if $(ONLY),,rm -rf dist)
	go run ./packaging -out dist -version $(VERSION) -date $(SOURCE_DATE_EPOCH) -key '$(FEED_KEY)' -only '$(ONLY)' -sign '$(SIGN)'

clean:
	rm -rf bin dist
