package e2e

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("XDG_STATE_HOME", filepath.Join(env.WorkDir, "xdg"))
			// Or each file would be waited for, as if it were still being written.
			return filepath.WalkDir(env.WorkDir, func(path string, _ fs.DirEntry, err error) error {
				return errors.Join(err, os.Chtimes(path, time.Time{}, time.Unix(1_500_000_000, 0)))
			})
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits STATUS COMMAND... requires one exit status.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				status := 0
				if err := ts.Exec(args[1], args[2:]...); err != nil {
					exit, ok := errors.AsType[*exec.ExitError](err)
					if !ok {
						ts.Fatalf("%v", err)
					}
					status = exit.ExitCode()
				}
				if strconv.Itoa(status) != args[0] {
					ts.Fatalf("exit status %d, want %s", status, args[0])
				}
			},
			// fill SIZE FILE... writes files of SIZE bytes.
			"fill": func(ts *testscript.TestScript, _ bool, args []string) {
				size, err := strconv.Atoi(args[0])
				ts.Check(err)
				for i, name := range args[1:] {
					path := ts.MkAbs(name)
					ts.Check(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, noise(i, size), 0o644), os.Chtimes(path, time.Time{}, time.Unix(1_500_000_000, 0))))
				}
			},
		},
	})
}
