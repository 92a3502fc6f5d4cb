package goaltest

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/dev/sitetest"
)

func TestTierTakesTheNextOldestForAFileInUse(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 1, 2, 3, 4, 5, 6, 7, 8)
	p.holdOpen("d1", "clips/8")

	p.expect(0, "tier d1 --above 70 --down-to 55 --to d2 --yes", "Skipped 1 file in use", "clips/8")
	p.Verify(onD2("clips/5", "clips/6", "clips/7"))
	p.expectReport("", "clips/5,d1,d2,1048576,moved", "clips/6,d1,d2,1048576,moved", "clips/7,d1,d2,1048576,moved", "clips/8,d1,,1048576,stayed")

	if out := p.expect(0, "tier d1 --above 70 --down-to 40 --yes"); out != "Nothing to do.\n" {
		t.Errorf("below the high mark, it says %q", out)
	}
}

func TestAFileInUseFailsOtherGoals(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 1)
	p.holdOpen("d1", "clips/1")

	p.expect(1, "drain d1 --yes", "1 problem")
}

func TestTierFailsIfItMissesTheLowMark(t *testing.T) {
	p := newPool(t)
	p.writeAged("appdata", 1, 2, 3, 4, 5, 6)
	p.writeAged("clips", 7, 8)

	p.expect(1, "tier d1 --above 70 --down-to 40 --exclude /appdata --to d2 --yes", "cannot bring disk d1 down to 40%", "excluded")
	p.Verify(onD2("clips/7", "clips/8"))
}

func TestEmptiedFoldersStayDownToTheirDepth(t *testing.T) {
	for command, want := range map[string]string{
		"tier d1 --older-than 1d":                  "a/b",
		"tier d1 --older-than 1d --keep-folders 0": "",
		"drain d1 --keep-folders 1":                "a",
	} {
		t.Run(command, func(t *testing.T) {
			p := newPool(t)
			p.writeAged("a/b/c", 5)
			p.expect(0, command+" --to d2 --yes")

			for _, folder := range []string{"a", "a/b", "a/b/c"} {
				if stays := strings.HasPrefix(want, folder); p.Holds("d1", folder) != stays {
					t.Errorf("%s should stay: %v", folder, stays)
				}
			}
		})
	}
}

func TestIdleRunsLeaveHistoryAndUndoAlone(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 20)
	p.expect(0, "tier d1 --older-than 10d --to d2 --yes")

	p.writeAged("open", 30)
	p.holdOpen("d1", "open/30")
	p.expect(0, "tier d1 --older-than 10d --yes", "Skipped")
	for range 8 {
		p.expect(0, "gather --depth 1 --json --yes", `"state":"done"`)
	}

	p.expect(1, "report 3", "no longer kept")
	p.expectReport("1", "clips/20,d1,d2,1048576,moved")

	p.expect(0, "tier d1 --older-than 10d --yes", "Skipped")
	p.expect(0, "undo --yes")
	p.Verify(sitetest.On("d1"))
}

func TestTierIsPlannedOffline(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 1, 20)
	current := filepath.Join(p.Dir, "current.csv")
	check(t, os.WriteFile(current, []byte(p.expect(0, "layout --times")), 0o644))

	const want = "item,disk,item_base64\nclips/20,d2,\n"
	command := "tier d1 --older-than 10d --to d2 --save - --current " + current
	if got := p.expect(0, command); got != want {
		t.Errorf("the target is %q", got)
	}

	p.StartServers(1)
	p.AwaitLeader(1)
	if got := p.expect(0, command+" --disks "+p.table); got != want {
		t.Errorf("a server's target is %q", got)
	}
}

func TestGatherTradesPlacesOnFullDisks(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 2*mib, "x/1", "x/2", "x/3")
	p.Write("d1", mib, "y/4", "y/5", "y/6")
	p.Write("d2", 2*mib, "y/1", "y/2", "y/3")
	p.Write("d2", mib, "x/4", "x/5", "x/6")

	p.expect(0, "gather --depth 1 --to d1,d2 --keep-free 0 --yes", "split over several disks: 2", "Move 6 items")
	p.Verify(onD2("y/1", "y/2", "y/3", "y/4", "y/5", "y/6"))
	if p.Holds("d1", "y") || p.Holds("d2", "x") {
		t.Error("an emptied folder is left")
	}
	p.expect(0, "gather --depth 1 --yes", "Nothing to do.")
}

func TestGatherTakesOnlyTheNamedFolders(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 2000, "films/x/big", "shows/y/big")
	p.Write("d2", 10, "films/x/small", "shows/y/small")

	p.expect(2, "gather --depth 2 music --yes", `no disk has the folder "music"`)
	p.expect(0, "gather --depth 2 --yes "+p.path("d2", "films"))
	p.Verify(onD2("shows/y/small"))
}

func TestReplicateSpreadsNoCopiesThatDiffer(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 100, "one", "equal", "rotten")
	p.Write("d2", 100, "equal", "other")
	check(t, os.Rename(p.path("d2", "other"), p.path("d2", "rotten")))

	p.expect(1, "replicate --copies 3 --yes", "1 item is short by 2 copies", "2 items are short by 1 copy", "rotten: it was not copied")
	if !p.Holds("d3", "one", "equal") || p.Holds("d3", "rotten") || !p.Holds("d1", "one", "equal", "rotten") {
		t.Error("the wrong items were copied")
	}
	p.expect(0, "report", "one,d1,d2,100,copied,\n", "one,d1,d3,100,copied,\n", "rotten,d1,,100,stayed,")
}

func TestReplicateDoesNotCountAHalfMovedCopy(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 100, "x")

	// The hook runs between the copy and the delete.
	p.expect(1, "drain d1 --to d2 --yes --hook truncate --hook-arg=-s1 --hook-arg "+p.path("d2", "x"))
	if !p.Holds("d1", "x") || !p.Holds("d2", "x") {
		t.Fatal("it is not half moved")
	}
	p.expect(1, "replicate --copies 2 --yes", "half moved")
}

func TestATimerLeavesAClustersRunAlone(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 100, "x")
	p.StartAgent(p.StartServers(1, "--delete-grace", "1h"))

	p.Drain("d1", "--to", "d2")
	p.Await(1, "the copy is made", func(m show.MigrationJSON) bool { return m.BytesMoved > 0 })
	p.expectReport("", "x,d1,,100,pending")

	p.Run("pause")
	p.expect(0, "drain d1 --to d2 --unless-running --yes", "Nothing was started: migration 1", "paused")
}

func TestARunStandsBackFromTheLastOne(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 20)
	sitetest.Start(t, p.Command("drain", "d1", "--delete-grace", "1h", "--yes"))
	sitetest.Await(t, "a copy is made", func() bool { return p.Holds("d2", "clips/20") || p.Holds("d3", "clips/20") })

	p.expect(0, "tier d1 --older-than 1d --unless-running --yes", "Nothing was started")
	p.expect(1, "tier d1 --older-than 1d --yes", "another droverctl")
}

func TestBadValuesAreRefused(t *testing.T) {
	p := newPool(t)
	for command, want := range map[string]string{
		"tier d1":                                      "say when files move",
		"tier d1 --above 40 --down-to 70":              "--down-to is 70",
		"tier d1 --above 40":                           "together",
		"tier d1 --older-than 10":                      "with a unit",
		"tier d1 --older-than 2d --newer-than 1d":      "no file is both",
		"tier d1 --older-than 1d --by name":            "--by",
		"tier d1 --older-than 1d --to d1":              "both give and receive",
		"tier d9 --older-than 1d":                      "unknown disk",
		"tier d1 --older-than 1d --notify no-such-one": "no shell is run",
		"gather":               "--depth",
		"replicate":            "--copies",
		"replicate --copies 4": "only 3 disks",
	} {
		p.expect(2, command+" --yes", want)
	}
}

func TestASkippedFileThatLeavesACopyBehindIsAFailure(t *testing.T) {
	p := newPool(t)
	p.writeAged("clips", 20)

	// The hook runs between the copy and the delete, so the copy is out of date and is set aside.
	p.expect(1, "tier d1 --older-than 1d --to d2 --yes --hook truncate --hook-arg=-s1 --hook-arg "+p.path("d1", "clips/20"), "1 problem", ".drover/aside")
}

func TestThePreviewSaysThatASocketStays(t *testing.T) {
	p := newPool(t)
	check(t, syscall.Mknod(p.path("d1", "app.sock"), syscall.S_IFSOCK|0o644, 0))

	p.expect(0, "drain d1 --dry-run", "Nothing to move", "app.sock", "it is a socket")
}
