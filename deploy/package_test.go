//go:build integration

package deploy_test

import (
	"debug/elf"
	"debug/macho"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/internal/dev/sitetest"
)

// in returns a command for a tool that the test needs, to be run in dir.
func in(t *testing.T, dir, tool string, args ...string) *exec.Cmd {
	t.Helper()
	command := exec.Command(sitetest.Need(t, tool), args...)
	command.Dir, command.Env = dir, sitetest.Environment()
	return command
}

func run(t *testing.T, dir, tool string, args ...string) string {
	t.Helper()
	return sitetest.Run(t, in(t, dir, tool, args...))
}

// quietly is for tools that report some faults only as warnings.
func quietly(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	result := sitetest.Try(t, command)
	if result.Status != 0 || result.Err != "" {
		t.Errorf("%s: exit status %d\n%s", command, result.Status, result.Err)
	}
	return result.Out
}

func wantDemo(t *testing.T, droverctl string) {
	if out := run(t, t.TempDir(), droverctl, "demo"); !strings.Contains(out, "each has its SHA-256") {
		t.Errorf("the demo printed:\n%s", out)
	}
}

func TestPrometheus(t *testing.T) {
	run(t, ".", "promtool", "check", "config", "prometheus/prometheus.yml")
	run(t, ".", "promtool", "test", "rules", "testdata/alerts_test.yml")

	_, panels := queries(t)
	rules, path := "groups:\n- name: dashboard\n  rules:\n", filepath.Join(t.TempDir(), "dashboard.yml")
	for i, query := range panels {
		rules += fmt.Sprintf("  - {record: panel%d, expr: %q}\n", i, strings.ReplaceAll(query, "$__rate_interval", "1m"))
	}
	check(t, os.WriteFile(path, []byte(rules), 0o600))
	run(t, ".", "promtool", "check", "rules", path)
}

func TestInstallFromClone(t *testing.T) {
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	run(t, "..", "git", "clone", "--quiet", ".", clone)
	install := in(t, clone, "go", "install", "./cmd/...")
	install.Env = append(install.Env, "GOBIN="+bin)
	sitetest.Run(t, install)
	check(t, os.RemoveAll(clone))
	wantDemo(t, filepath.Join(bin, "droverctl"))
}

func TestPackages(t *testing.T) {
	t.Parallel()
	const version = "1.2.3-rc1"
	dist := t.TempDir()
	run(t, "..", "make", "package", "VERSION="+version, "DIST="+dist, "TARGETS=linux/amd64,linux/arm64,darwin/arm64")
	if sums := run(t, dist, "sha256sum", "--check", "SHA256SUMS"); strings.Count(sums, ": OK") != 5 {
		t.Errorf("want three tarballs and two .deb files:\n%s", sums)
	}
	unpack := func(system, arch string) string {
		name := "drover_" + version + "_" + system + "_" + arch
		run(t, dist, "tar", "-xf", name+".tar.gz")
		return filepath.Join(dist, name)
	}
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		folder := unpack("linux", arch)
		for _, program := range []string{"droverd", "droverctl"} {
			binary, err := elf.Open(filepath.Join(folder, "bin", program))
			check(t, err)
			if binary.Machine != machine || slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
				t.Errorf("%s for %s is for %v, or is not static", program, arch, binary.Machine)
			}
			check(t, binary.Close())
		}
		if got := run(t, dist, "dpkg-deb", "--show", "--showformat=${Package} ${Version} ${Architecture}", "drover_"+version+"_"+arch+".deb"); got != "drover 1.2.3~rc1 "+arch {
			t.Errorf("the .deb for %s is %q", arch, got)
		}
	}
	mac, err := macho.Open(filepath.Join(unpack("darwin", "arm64"), "bin", "droverctl"))
	if check(t, err); mac.Cpu != macho.CpuArm64 {
		t.Errorf("droverctl for macOS is for %v", mac.Cpu)
	}
	check(t, mac.Close())

	root := t.TempDir()
	for _, folder := range []string{"etc", "var/lib/dpkg"} {
		check(t, os.MkdirAll(filepath.Join(root, folder), 0o755))
	}
	dpkg := func(args ...string) string {
		return run(t, dist, "dpkg", append([]string{"--root", root, "--log", filepath.Join(dist, "log"), "--force-script-chrootless", "--force-not-root"}, args...)...)
	}
	dpkg("--install", "drover_"+version+"_"+runtime.GOARCH+".deb")
	if changed := dpkg("--verify", "drover"); changed != "" || !strings.Contains(read(t, root+"/etc/passwd"), "drover:") {
		t.Errorf("the user drover is missing, or these files differ: %q", changed)
	}
	usr := filepath.Join(root, "usr")
	for _, program := range []string{"droverd", "droverctl"} {
		if got := run(t, root, usr+"/bin/"+program, "version"); got != program+" "+version+"\n" {
			t.Errorf("%s version: got %q", program, got)
		}
		run(t, usr+"/share", "bash", "-c", `. "bash-completion/completions/$0" && complete -p "$0" && test -s "zsh/vendor-completions/_$0" -a -s "fish/vendor_completions.d/$0.fish"`, program)
	}
	t.Run("demo", func(t *testing.T) { wantDemo(t, usr+"/bin/droverctl") })
	t.Run("manual", func(t *testing.T) { checkManual(t, usr+"/share/man/man1") })
	t.Run("systemd", func(t *testing.T) { checkUnits(t, usr) })
	dpkg("--purge", "drover")
	if _, err := os.Stat(usr + "/bin/droverd"); err == nil {
		t.Error("droverd is still there after a purge")
	}
}

func checkManual(t *testing.T, dir string) {
	pages, err := os.ReadDir(dir)
	check(t, err)
	shown := map[string]string{}
	for _, page := range pages {
		shown[page.Name()] = quietly(t, in(t, dir, "man", "--warnings", "--local-file", page.Name()))
	}
	for page, want := range map[string]string{"droverctl.1.gz": "droverctl-drain(1)", "droverctl-directory-sync.1.gz": "--etcd-prefix", "droverd-server.1.gz": "--hook-timeout"} {
		if !strings.Contains(shown[page], want) {
			t.Errorf("%s does not mention %s:\n%s", page, want, shown[page])
		}
	}
}

func checkUnits(t *testing.T, usr string) {
	// Exposure is out of 100. A unit with no hardening has 96.
	for name, exposure := range map[string]int{"drover-server.service": 20, "drover-agent.service": 40} {
		unit := filepath.Join(t.TempDir(), name)
		check(t, os.WriteFile(unit, []byte(strings.Replace(read(t, usr+"/lib/systemd/system/"+name), "ExecStart=", "ExecStart="+usr+"/bin/", 1)), 0o644))
		verify := in(t, ".", "systemd-analyze", "verify", "--recursive-errors=no", unit)
		verify.Env = append(verify.Env, "MANPATH="+usr+"/share/man")
		quietly(t, verify)
		run(t, ".", "systemd-analyze", "security", "--offline=true", fmt.Sprint("--threshold=", exposure), unit)
	}
}
