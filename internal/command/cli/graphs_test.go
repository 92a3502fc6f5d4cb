package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/drover/drover/internal/command/settings"
)

func TestScheduleAndChannels(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"disks.csv": "disk,slots\nidle,2\na,\nb,1\nc,1\n", "nodes.csv": "node,radios\na,2\nb,1\nc,2\n", "none.csv": "from,to\n",
		"triangle.csv": "from,to\na,b\nb,c\nc,a\n", "path.csv": "from,to\na,b\nb,c\n", "loop.csv": "from,to\na,b\nb,b\n", "stray.csv": "from,to\na,z\n",
		"typed.csv": "from,to,type\na,b,vpn\n=b,c,wifi\n", "signs.csv": "disk\n=b\na\nb\nc\n", "sizes.csv": "item,disk,size\nx,a,\ny,a,5\nz,a,\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		line   string
		status int
		want   string
	}{
		{"schedule triangle.csv --disks disks.csv", 0, "Rounds: 3, which is optimal: no order of these transfers has fewer.\nBottleneck: a, b, c trade among themselves"},
		{"schedule triangle.csv --disks disks.csv --json", 0, `{"rounds":3,"lower_bound":3,"algorithm":"auto","bottleneck":["a","b","c"],"round_of":[`},
		{"schedule none.csv --disks disks.csv --format json", 0, `"bottleneck":[],"round_of":[]}`},
		{"schedule path.csv --disks disks.csv --format csv", 0, "from,to,round\na,b,"},
		{"schedule triangle.csv --disks disks.csv --algorithm even", 2, `disks.csv:3: disk "a" has an odd number of slots`},
		{"schedule triangle.csv --disks disks.csv --algorithm sdp", 2, "use auto, even or orbit"},
		{"schedule loop.csv --disks disks.csv", 2, `loop.csv:3: disk "b" sends to itself`},
		{"schedule stray.csv --disks disks.csv", 2, `stray.csv:2: unknown disk "z"`},
		{"schedule path.csv", 2, "--disks FILE is required"},
		{"schedule path.csv --disks disks.csv --json --format csv", 2, "not both"},
		{"channels triangle.csv --radios 2 --channels 3", 0, "6 (optimal)"},
		{"channels path.csv --radios 2 --channel-list 36,40 --format csv", 0, "from,to,channel\na,b,36\nb,c,40\n"},
		{"channels path.csv --nodes nodes.csv --channels 2 --json", 0, `{"conflicts":6,"lower_bound":6,"gap":0,"algorithm":"auto","channel_of":[0,0]}`},
		{"channels path.csv --radios 2 --channel-list 36,40 --format netjson", 0, `"channel": 40`},
		{"channels path.csv --radios 2 --channel-list 36,40 --format svg", 0, "b to c: channel 40"},
		{"channels path.csv --nodes nodes.csv --channels 2 --algorithm greedy", 2, `nodes.csv:3: node "b" has 1 radio`},
		{"channels stray.csv --nodes nodes.csv --channels 2", 2, `stray.csv:2: node "z" is not in nodes.csv`},
		{"channels loop.csv --radios 1 --channels 2", 2, `loop.csv:3: node "b" is linked to itself`},
		{"channels path.csv --radios 0 --channels 2", 2, "at least 1"},
		{"channels path.csv --radios 1 --channels 0", 2, "at least 1"},
		{"channels path.csv --radios 1 --channels 3 --channel-list 1,6", 2, "--channel-list has 2"},
		{"channels typed.csv --radios 1 --channels 1 --link-type wifi --json", 0, `"channel_of":[-1,0]`},
		{"channels typed.csv --radios 1 --channels 1 --format csv", 0, "\n'=b,c,0\n"},
		{"schedule typed.csv --disks signs.csv --format csv", 0, "\n'=b,c,0\n"},
		{"drain a --dry-run --current sizes.csv --disks disks.csv", 0, `warning: sizes.csv:2: the size of item "x" is empty, though other rows have one, so it counts as 0 bytes (2 rows`},
		{"channels path.csv --radios 1", 2, "give --channels N"},
	} {
		var out strings.Builder
		a, status := newApp(), settings.ExitDone
		a.out.W, a.notes.W = &out, &out
		root := a.command()
		root.SetArgs(strings.Fields(c.line))
		root.SetContext(t.Context())
		if err := settings.Execute(root); err != nil {
			status = exitStatus(err)
			out.WriteString(err.Error())
		}
		if status != c.status || !strings.Contains(out.String(), c.want) {
			t.Errorf("%s: status %d and\n%s\nwant %d and\n%s", c.line, status, &out, c.status, c.want)
		}
	}
}
