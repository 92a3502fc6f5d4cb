package goaltest

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/dev/sitetest"
)

// throttleD2 limits the bandwidth of d2, so that a test can step in while files move there.
func (p *pool) throttleD2(rate string) {
	table := fmt.Sprintf("disk,path,capacity,bandwidth\nd1,disks/d1,10MiB,\nd2,disks/d2,10MiB,%s\nd3,disks/d3,10MiB,\n", rate)
	check(p.t, os.WriteFile(p.table, []byte(table), 0o644))
}

// begin starts the first migration, and returns once it has a plan.
func (p *pool) begin(command string) (kill func()) {
	kill = sitetest.Start(p.t, p.Command(strings.Fields(command)...))

	// A status that came first would hold the state folder, and the command would be refused.
	sitetest.Await(p.t, "d2 receives", func() bool { return p.Holds("d2", ".drover/partial") })
	p.Await(1, "it has a plan", func(m show.MigrationJSON) bool { return m.ItemsTotal > 0 })
	return kill
}

func TestGatherGoesOnAfterGivingWay(t *testing.T) {
	p := newPool(t)
	p.throttleD2("1MiB")
	p.Write("d2", 4*mib, "series/long")
	p.Write("d1", 3*mib, "series/short")
	p.Write("d3", 100, "other")

	p.begin("gather --depth 1 --yes")
	p.expect(0, "drain d3 --to d1 --urgent --yes")
	p.AwaitDone(1)

	p.Verify(onD2("series/long", "series/short"))
}

func TestReportClaimsNoMoveThatAnUrgentOneForestalled(t *testing.T) {
	p := newPool(t)
	p.throttleD2("64KiB")
	p.writeAged("clips", 20)

	p.begin("tier d1 --older-than 1d --to d2 --yes")
	p.expect(0, "drain d1 --to d3 --urgent --yes")
	p.AwaitDone(1)

	p.Verify(sitetest.On("d3"))
	p.expectReport("1", "clips/20,d1,,1048576,unknown")
}

func TestReportClaimsNoCopyOnADiskThatWentOffline(t *testing.T) {
	p := newPool(t)
	p.throttleD2("64KiB")
	p.writeAged("clips", 20)

	kill := p.begin("replicate --copies 2 --to d2 --yes")
	kill()

	// A disk that is left out of the table is offline.
	check(t, os.WriteFile(p.table, []byte("disk,path,capacity\nd1,disks/d1,10MiB\nd3,disks/d3,10MiB\n"), 0o644))
	p.expect(1, "resume --yes")
	p.expectReport("1", "clips/20,d1,,1048576,stayed")
}

func TestReportNamesTheDiskWhereAnItemWasLeftParked(t *testing.T) {
	p := newPool(t)
	table := "disk,path,capacity,bandwidth\nd1,disks/d1,5200KiB,\nd2,disks/d2,5200KiB,64KiB\nd3,disks/d3,1200KiB,\n"
	check(t, os.WriteFile(p.table, []byte(table), 0o644))
	p.Write("d1", 4*mib, "a/long")
	p.Write("d1", mib, "b/short")
	p.Write("d2", 4*mib, "b/long")
	p.Write("d2", mib, "a/short")

	kill := sitetest.Start(t, p.Command("gather", "--depth", "1", "--keep-free", "0", "--yes"))
	sitetest.Await(t, "an item is parked", func() bool { return p.Holds("d3", "b/short") && !p.Holds("d1", "b/short") })
	kill()
	p.expect(0, "cancel --yes", "parked on d3")

	p.expectReport("", "a/short,d2,,1048576,stayed", "b/short,d1,d3,1048576,moved")
}
