package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// The sample's snapshot holds migration 1, which has ended. Its log holds
// migration 2, a drain of a that was killed after f0 to f3 and clash had moved.
func TestAStateFolderOfVersion1CarriesOn(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 1, "", "a", "b")
	want := hashes{}
	put := func(now, item, after string, data []byte) {
		s.write("disks/"+now+"/"+item, data)
		want[after+"/"+item] = sha256.Sum256(data)
	}
	put("b", "dir/first", "a", []byte("first\n"))
	put("b", "x\xff", "a", []byte("odd"))
	put("b", "clash", "b", []byte("mine\n"))
	for i, disk := range "bbbbaaaaaa" {
		put(string(disk), fmt.Sprint("f", i), "b", bytes.Repeat([]byte{byte('0' + i)}, 100_000))
	}

	// A marker is bound to its directory, so these disks get their own, with the sample's IDs.
	s.ctl("disks").exits(t, 0)
	for disk, id := range map[string]string{"a": "JOEUHMLZ4O6TVFSKUCEBGOOXUN", "b": "4CSP3EH454PHHWFTVYQP7BOQ7O"} {
		name := "disks/" + disk + "/.drover/disk"
		marker, err := os.ReadFile(s.path(name))
		check(t, err)
		s.write(name, regexp.MustCompile(`"id":"\w+"`).ReplaceAll(marker, []byte(`"id":"`+id+`"`)))
	}
	check(t, os.RemoveAll(s.path("state")))
	check(t, os.CopyFS(s.path("state"), os.DirFS("testdata/v1/state")))

	all := decode[struct{ Migrations []show.MigrationJSON }](t, s.ctl("status", "--json").exits(t, 0)).Migrations
	if len(all) != 2 || all[0].State != "incomplete" || all[0].Problems[0].Item != "clash" || all[0].Events[0].Who != "root" || all[1].BytesMoved != 400_005 {
		t.Fatalf("the history is %+v", all)
	}
	s.ctl("disks").exits(t, 0, "200 kB/s")
	s.ctl("resume").exits(t, 0, "Migration 2 is done: moved 11 items")
	s.ctl("undo", "1").exits(t, 0, "moved 2 items")
	s.wantHashes(want)
}
