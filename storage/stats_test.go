package storage

import (
	"fmt"
	"slices"
	"testing"
)

func TestScanKeepsTheOrderOfAWideDirectory(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		var want, got []string
		for i := range 2*statPage + statShare {
			name := fmt.Sprintf("wide/%04d", i)
			if i%500 == 0 {
				name += "/inner"
			}
			r.a.put(name, make([]byte, i))
			want = append(want, fmt.Sprint(name, " ", i))
		}
		check(r.a.open())
		check(r.a.Scan(t.Context(), nil, func(e *Entry) error {
			if e.Kind == File {
				got = append(got, fmt.Sprint(e.Name, " ", e.Size))
			}
			return nil
		}))
		if !slices.Equal(got, want) {
			t.Errorf("found %d files, want %d in order", len(got), len(want))
		}
	})
}

func TestScanPassesOverADirectoryThatGoesMeanwhile(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("first", nil)
		check(r.a.open())
		check(r.a.root.Mkdir("second", 0o755))
		check(r.a.Scan(t.Context(), nil, func(e *Entry) error {
			if e.Name != "first" {
				t.Errorf("found %q, with the fault %v", e.Name, e.Fault)
			}
			return r.a.root.Rmdir("second")
		}))
	})
}
