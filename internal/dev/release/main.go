// Release writes Drover's tarballs and Debian packages. `make package` runs it in the module's root.
package main

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// release is what all packages of one version share.
type release struct {
	version string
	// date stands for every file's time, so that one commit always gives the same bytes.
	date time.Time
	out  string
	// sums are the lines of SHA256SUMS.
	sums bytes.Buffer
}

func main() {
	version := flag.String("version", "", "the version, such as 1.2.0 (default: from git)")
	out := flag.String("out", "dist", "the folder to write to")
	targets := flag.String("targets", "linux/amd64", "the systems to build for")
	flag.Parse()
	log.SetFlags(0)
	r, err := newRelease(*version, *out)
	if err == nil {
		err = r.writeAll(strings.Split(*targets, ","))
	}
	if err != nil {
		log.Fatal("release: ", err)
	}
}

// git gives nothing outside a checkout.
func git(args ...string) string {
	out, _ := exec.Command("git", args...).Output()
	return strings.TrimSpace(string(out))
}

func newRelease(version, out string) (*release, error) {
	stamp := os.Getenv("SOURCE_DATE_EPOCH")
	if stamp == "" {
		stamp = git("log", "-1", "--format=%ct")
	}
	r := &release{date: time.Now().UTC(), out: out}
	if seconds, err := strconv.ParseInt(stamp, 10, 64); err == nil {
		r.date = time.Unix(seconds, 0).UTC()
	}
	if version == "" {
		version = untagged(git("describe", "--tags", "--match=v[0-9]*", "--long"), git("rev-parse", "--short", "HEAD"), r.date)
	}
	if r.version = strings.TrimPrefix(version, "v"); !regexp.MustCompile(`^[0-9][0-9A-Za-z.+~-]*$`).MatchString(r.version) {
		return nil, fmt.Errorf("version %q: give one such as VERSION=1.2.0", version)
	}
	return r, nil
}

// untagged makes a version from git's description of a commit. One after a tag sorts after it, by date.
func untagged(description, commit string, date time.Time) string {
	tag := "0.0.0"
	if parts := regexp.MustCompile(`^(.*)-([0-9]+)-g[0-9a-f]+$`).FindStringSubmatch(description); parts != nil {
		if tag = parts[1]; parts[2] == "0" {
			return tag
		}
	} else if commit == "" {
		return ""
	}
	return tag + "+git" + date.Format("20060102.150405") + "." + commit
}

func (r *release) writeAll(targets []string) error {
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	for _, target := range targets {
		system, arch, _ := strings.Cut(target, "/")
		if err := r.writeTarget(system, arch); err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
	}
	return os.WriteFile(filepath.Join(r.out, "SHA256SUMS"), r.sums.Bytes(), 0o644)
}

func (r *release) writeTarget(system, arch string) error {
	files, err := r.contents(system, arch)
	if err != nil {
		return err
	}
	name := fmt.Sprintf("drover_%s_%s_%s", r.version, system, arch)
	tarball, err := r.tarball(name+"/", files)
	if err != nil {
		return err
	} else if err := r.write(name+".tar.gz", tarball); err != nil || system != "linux" {
		return err
	}
	deb, err := r.deb(arch, files)
	if err != nil {
		return err
	}
	return r.write(fmt.Sprintf("drover_%s_%s.deb", r.version, arch), deb)
}

func (r *release) write(name string, data []byte) error {
	fmt.Fprintf(&r.sums, "%x  %s\n", sha256.Sum256(data), name)
	fmt.Println(filepath.Join(r.out, name))
	return os.WriteFile(filepath.Join(r.out, name), data, 0o644)
}
