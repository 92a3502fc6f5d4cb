package main

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
)

const versionSymbol = "github.com/drover/drover/internal/command/version.release"

type file struct {
	data       []byte
	executable bool
}

// tree holds files by their paths.
type tree map[string]file

// add reads the files that match pattern into folder.
func (t tree) add(folder, pattern string, executable bool) error {
	paths, err := filepath.Glob(pattern)
	for _, path := range paths {
		data, readErr := os.ReadFile(path)
		t[folder+filepath.Base(path)], err = file{data, executable}, errors.Join(err, readErr)
	}
	return err
}

// contents are the files of a package, by their paths under /usr or /usr/local. Only Linux gets droverd.
func (r *release) contents(system, arch string) (tree, error) {
	files, commands := tree{}, []*cobra.Command{cli.Command()}
	const doc = "share/doc/drover/"
	err := errors.Join(files.add(doc, "README*", false), files.add(doc, "LICENSE*", false), files.add(doc+"docs/", "docs/*.*", false))
	if system == "linux" {
		commands = append(commands, daemon.Command())
		err = errors.Join(err,
			files.add("lib/systemd/system/", "deploy/systemd/*.service", false),
			files.add("lib/systemd/system/", "deploy/systemd/*.timer", false),
			files.add("lib/sysusers.d/", "deploy/systemd/drover.conf", false),
			files.add("share/drover/config/", "deploy/config/*", false),
			files.add("share/drover/prometheus/", "deploy/prometheus/*.yml", false),
			files.add("share/drover/grafana/", "deploy/grafana/*", false))
	}
	for _, root := range commands {
		err = errors.Join(err, files.addCompletions(root))
		maps.Copy(files, r.manual(root))
	}
	if err != nil {
		return nil, err
	}
	return files, r.build(files, commands, system, arch)
}

func (t tree) addCompletions(root *cobra.Command) error {
	var bash, zsh, fish bytes.Buffer
	err := errors.Join(root.GenBashCompletionV2(&bash, true), root.GenZshCompletion(&zsh), root.GenFishCompletion(&fish, true))
	t["share/bash-completion/completions/"+root.Name()] = file{data: bash.Bytes()}
	t["share/zsh/vendor-completions/_"+root.Name()] = file{data: zsh.Bytes()}
	t["share/fish/vendor_completions.d/"+root.Name()+".fish"] = file{data: fish.Bytes()}
	return err
}

func (r *release) build(files tree, commands []*cobra.Command, system, arch string) (err error) {
	dir, err := os.MkdirTemp("", "drover-release-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w -X "+versionSymbol+"="+r.version, "-o", dir+"/")
	for _, root := range commands {
		build.Args = append(build.Args, "./cmd/"+root.Name())
	}
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	if err := build.Run(); err != nil {
		return fmt.Errorf("%s: %w", strings.Join(build.Args, " "), err)
	}
	return files.add("bin/", dir+"/*", true)
}
