package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Each test here runs the examples of one page, and checks where the files end up. None depends on the
// wording of the output. When you give a new section an example, add a call of follow to its page's test.

const mebibyte = 1 << 20

// writeAged makes a file of one mebibyte that was last written some days ago.
func (r *reader) writeAged(name string, days int) {
	path := r.write(name, noise(days, mebibyte))
	written := time.Now().AddDate(0, 0, -days)
	check(r.t, os.Chtimes(path, written, written))
}

// writeManual stands in for the docs folder of a clone.
func (r *reader) writeManual() {
	r.write("docs/start.md", []byte("text"))
	r.write("docs/images/status.png", []byte("picture"))
}

func TestTheExamplesOfTheREADME(t *testing.T) {
	t.Parallel()
	r := newReader(t, "README.md")
	r.makeDisks("old", "new")
	r.write("mnt/old/film", []byte("data"))

	r.follow("Drover")
	r.wantFiles(0, "mnt/old/film")
	r.wantFiles(1, "mnt/new/film")
}

func TestTheExamplesOfGettingStarted(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/start.md")
	r.writeManual()

	r.follow("Install")
	r.follow("Move some files")
	r.wantFiles(1, "tmp/try/new/docs/start.md")

	r.follow("See what happened, and undo it")
	r.wantFiles(0, "tmp/try/new/docs")

	r.follow("Choose the places yourself")
	r.wantFiles(1, "tmp/try/new/docs/start.md")
	r.wantFiles(1, "tmp/try/old/docs/images/status.png")
}

const poolGuide = "A mergerfs and SnapRAID host"

func TestTheExamplesOfTheGuides(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()
	r := newReader(t, "docs/guides.md")
	r.take(poolGuide) // it has a test of its own
	r.mountDisks("d1", "d2", "d3", "d4", "s1", "s2")
	r.writeAged("mnt/d2/photos/cat.jpg", 1)
	r.writeAged("mnt/d2/notes", 2)
	r.follow("Guides")

	r.follow("Rescue a failing disk")
	r.wantFiles(2, "mnt/d[123]/photos/cat.jpg")
	r.wantFiles(2, "mnt/d[123]/notes")

	r.run("mount -o remount,rw mnt/d2")
	r.follow("Replace a disk")
	r.wantFiles(1, "mnt/d4/photos/cat.jpg")
	r.wantFiles(1, "mnt/d4/notes")

	for show := range 6 {
		r.writeAged(fmt.Sprintf("mnt/d1/shows/show%d/pilot", show), show+1)
	}
	t.Cleanup(r.stopBackground)
	r.follow("Add a shelf")
	r.wantFiles(6, "mnt/*/shows/*/pilot")
	if r.run("ls mnt/s1") == "" {
		t.Error("the new shelf has received nothing")
	}

	// With this limit, the rebalance outlasts the test at any time of day.
	r.run("droverctl disks set s1 --bandwidth 1kB/s")
	r.writeAged("mnt/s1/new1", 1)
	r.writeAged("mnt/s1/new2", 2)
	r.follow("Move only at night")
}

func TestTheExamplesOfThePoolGuide(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()
	r := newReader(t, "docs/guides.md")
	r.unread = map[string][]string{poolGuide: r.take(poolGuide)}
	r.mountDisks("cache", "disk1", "disk2", "disk3")
	r.pool(t, "mnt/pool", "category.create=mfs", "mnt/disk1", "mnt/disk2", "mnt/disk3")
	r.writeAged("mnt/cache/shows/new/pilot", 1)
	for show := range 2 {
		r.writeAged(fmt.Sprintf("mnt/disk3/shows/show%d/pilot", show), show+2)
	}

	r.follow(poolGuide)
	r.wantFiles(3, "mnt/disk[12]/shows/*/pilot")
	r.wantFiles(3, "mnt/pool/shows/*/pilot")
}

// fillCache replaces all series with one on the cache, whose episode 0 is the oldest. With appdata, the cache is then 80% full.
func (r *reader) fillCache(series string) {
	r.run("rm -rf mnt/*/series")
	for episode := range 7 {
		r.writeAged(fmt.Sprintf("mnt/cache/series/%s/%d", series, episode), 45-7*episode)
	}
}

// wantCacheEmptied requires the cache to be down to 40%, and to have kept appdata.
func (r *reader) wantCacheEmptied() {
	r.t.Helper()
	r.wantFiles(1, "mnt/cache/appdata/index")
	r.wantFiles(0, "mnt/cache/series/*/[0-3]")
	r.wantFiles(1, "mnt/cache/series/*/6")
	r.wantFiles(7, "mnt/*/series/*/*")
}

func TestTheExamplesOfTheNightlyGoals(t *testing.T) {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()
	r := newReader(t, "docs/goals.md")
	r.mountDisks("cache", "disk1", "disk2", "disk7")
	r.writeAged("mnt/cache/appdata/index", 100)
	r.follow("Nightly goals")

	r.fillCache("first")
	r.follow("Empty a cache")
	r.wantCacheEmptied()

	r.follow("Where did my file go?")
	r.run("grep series/first/0 last-night.csv")

	// Neither cron nor systemd has a terminal, or the reader's variables.
	const unattended = "unset DROVER_YES DROVER_DISKS"
	r.follow("Run it every night")
	r.fillCache("cron")
	r.shell(unattended+"; "+r.find(`\* root /usr/bin/(droverctl .*)`)).exits(t, 0)
	r.wantCacheEmptied()

	// This is the command that deploy/systemd/drover-goal@.service makes of the file.
	r.fillCache("timer")
	unit := fmt.Sprintf("%s droverctl %s --yes --unless-running", r.find(`(?m)^(DROVER_DISKS=.*)`), r.find(`(?m)^GOAL=(.*)`))
	r.shell(unattended+"; "+unit).exits(t, 0)
	r.wantCacheEmptied()

	r.fillCache("notices")
	r.followNotices()

	r.follow("Keep folders together")
	r.wantFiles(1, "mnt/*/series/notices")

	r.fillCache("saved")
	r.follow("Look before you move")
	r.wantFiles(0, "mnt/cache/series/saved/0")

	r.writeAged("mnt/disk7/photos/cat.jpg", 1)
	r.run("echo d7,/mnt/disk7 >> /etc/drover/disks.csv")
	r.follow("Keep enough copies")
	r.wantFiles(3, "mnt/*/photos/cat.jpg")
}

func (r *reader) followNotices() {
	var posts atomic.Int32
	alerts := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { posts.Add(1) }))
	defer alerts.Close()
	r.standIns = append(r.standIns, r.find(`--notify (https://\S+)`), alerts.URL)

	// A shell writes the program. A file that this process has just written might still be open in a child, and could not run.
	r.run(`mkdir -p /usr/local/bin/; printf '#!/bin/sh\ncat > "mail-$1"\n' > /usr/local/bin/mail-me; chmod +x /usr/local/bin/mail-me`)

	r.follow("Hear how it ended")
	r.wantFiles(1, "mail-cache")
	if posts.Load() == 0 {
		r.t.Error("the URL got no notice")
	}
}

func TestTheExamplesOfSteering(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/migrations.md")
	r.write("mnt/d1/large", noise(0, 10*mebibyte))
	r.write("mnt/d2/small", []byte("data"))
	r.makeDisks("d3")

	// At this rate, the drain of d1 outlasts the test.
	r.table("disks.csv", "disk,path,bandwidth", "d1,mnt/d1,", "d2,mnt/d2,10kB/s", "d3,mnt/d3,10kB/s")
	r.run("export DROVER_DISKS=disks.csv")
	t.Cleanup(r.stopBackground)

	r.follow("Run it in the background")
	r.follow("Slow down or pause")
	r.follow("The queue")
	r.wantFiles(0, "mnt/d2/small")

	r.run("droverctl disks set d2 --uncordon")
	r.followWithPause("Cancel or undo", "droverctl undo")
	r.wantFiles(1, "mnt/d1/large")
	r.wantFiles(1, "mnt/d2/small")
}

func TestTheExamplesOfHardDisks(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/hard-disks.md")
	r.makeDisks("old", "new")
	r.writeAged("mnt/old/film", 1)

	// With this limit, the drain outlasts the test.
	r.table("disks.csv", "disk,path,bandwidth", "old,mnt/old,1kB/s", "new,mnt/new,")
	r.run("export DROVER_DISKS=disks.csv")
	t.Cleanup(r.stopBackground)

	r.follow("Giving way to other programs")
	if history := r.run("droverctl status"); !strings.Contains(history, "switched gentle off") {
		t.Errorf("the status is %q", history)
	}
}

func TestTheExamplesOfDisks(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/disks.md")
	r.makeDisks("d3", "s1")
	r.table("disks.csv", "disk,path,host", "d3,mnt/d3,", "s1,mnt/s1,shelf")
	r.run("export DROVER_DISKS=disks.csv")

	r.follow("Cordons")
	r.follow("The link of a host")
}

func TestTheExamplesOfScheduling(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/scheduling.md")
	r.follow("Scheduling")
}

func TestTheExamplesOfAFirstCluster(t *testing.T) {
	t.Parallel()
	r := newReader(t, "docs/cluster.md")
	r.writeManual()

	// The page's ports are free on an address of the test's own, which the certificate must then name.
	address := newLoopbackAddress()
	r.standIns = append(r.standIns, "localhost", address)
	r.run("export DROVER_HOSTS=" + address)

	for _, command := range r.take("Try one on a single host") {
		if command == "droverctl disks" {
			until(t, "both disks are online", func() bool {
				listing := r.shell(command)
				return listing.wait() == 0 && strings.Count(listing.stdout.String(), "online") == 2
			})
		}
		r.run(command)
	}
	r.wantFiles(0, "tmp/try/a/docs")
	r.wantFiles(1, "tmp/try/b/docs/start.md")
}
