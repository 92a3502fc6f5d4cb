package agent

import (
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// wantRefusal requires that New fails with all of these words, or that it succeeds if there are none.
func wantRefusal(t *testing.T, one, two storage.Config, private []string, words ...string) {
	t.Helper()
	disks := []Disk{{Name: "one", Storage: one}, {Name: "two", Storage: two}}
	a, err := New(Config{Disks: disks, Private: private, Log: slog.New(slog.DiscardHandler)})
	if err == nil {
		a.Close()
	}

	if (err == nil) != (len(words) == 0) {
		t.Fatalf("got %v, want a refusal with %q", err, words)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q lacks %q", err, word)
		}
	}
}

func TestOverlappingFoldersAreRefused(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("disks are managed only on Linux")
	}
	top := t.TempDir()
	at := func(name string) string { return filepath.Join(top, name) }
	for _, err := range []error{os.MkdirAll(at("a/inner"), 0o755), os.Mkdir(at("ab"), 0o755), os.Symlink("a", at("alias"))} {
		if err != nil {
			t.Fatal(err)
		}
	}

	for name, c := range map[string]struct {
		one, two, private string
		words             []string
	}{
		"side by side":          {"a", "ab", "state", nil},
		"one is not there yet":  {"a", "a/none", "state", nil},
		"one path twice":        {"a", "a", "state", []string{"same directory"}},
		"through a symlink":     {"a", "alias", "state", []string{"same directory", at("a") + ")", at("alias")}},
		"one inside the other":  {"alias/inner", "a", "state", []string{"lies inside", at("alias/inner"), at("a") + ")"}},
		"a future state folder": {"a", "ab", "alias/new/state", []string{at("alias/new/state"), `inside disk "one"`}},
	} {
		t.Run(name, func(t *testing.T) {
			wantRefusal(t, storage.Config{Path: at(c.one)}, storage.Config{Path: at(c.two)}, []string{at(c.private)}, c.words...)
		})
	}
}

func TestAliasesAreRefused(t *testing.T) {
	memory := func() *storagetest.Memory { return storagetest.NewMemory(storagetest.Quirks{}) }
	branch := memory()
	pool := storage.Config{Path: "/pool", FS: storagetest.NewPool(memory(), branch)}

	t.Run("a pool and its branch", func(t *testing.T) {
		wantRefusal(t, pool, storage.Config{Path: "/disk", FS: branch}, nil, "same directory", "/pool", "/branch1", "/disk")
	})
	t.Run("two pools with a branch in common", func(t *testing.T) {
		wantRefusal(t, pool, storage.Config{Path: "/other", FS: storagetest.NewPool(branch)}, nil, "same directory", "/pool", "/other")
	})
	t.Run("a pool and another disk", func(t *testing.T) {
		wantRefusal(t, pool, storage.Config{FS: memory()}, nil)
	})
	t.Run("a pool that lists a branch twice", func(t *testing.T) {
		wantRefusal(t, storage.Config{FS: storagetest.NewPool(branch, branch)}, storage.Config{FS: memory()}, nil)
	})
	t.Run("a branch that would be made inside a disk", func(t *testing.T) {
		disk := memory()
		unmade := storage.Config{Path: "/pool", FS: mount(map[string]string{"/pool": "/pool", "/": "/branch1"}, storagetest.NewPool(memory(), disk).OpenRoot)}
		wantRefusal(t, unmade, storage.Config{Path: "/disk", FS: disk}, nil, "/branch0", "lies inside", "/disk")
	})
	t.Run("a pool whose branches are out of sight", func(t *testing.T) {
		alone := storage.Config{Path: "/pool", FS: mount(map[string]string{"/pool": "/pool"}, pool.FS.OpenRoot)}
		wantRefusal(t, alone, storage.Config{FS: memory()}, nil)
	})
	t.Run("a copied marker", func(t *testing.T) {
		one := memory()
		two := memory()
		one.Put(".drover/disk", []byte(`{"format":1,"id":"SAME"}`))
		two.Put(".drover/disk", []byte(`{"format":1,"id":"SAME"}`))
		wantRefusal(t, storage.Config{Path: "/one", FS: one}, storage.Config{Path: "/two", FS: two}, nil, "same disk", "/one", "/two")
	})
}

// mounts is a filesystem that has only some paths. It is generic because the type of an open file is internal to storage.
type mounts[File any] struct {
	paths map[string]string
	open  func(string) (File, error)
}

func mount[File any](paths map[string]string, open func(string) (File, error)) mounts[File] {
	return mounts[File]{paths: paths, open: open}
}

func (m mounts[File]) OpenRoot(path string) (none File, err error) {
	target, ok := m.paths[path]
	if !ok {
		return none, os.ErrNotExist
	}
	return m.open(target)
}
