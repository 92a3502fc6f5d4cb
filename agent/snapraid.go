package agent

import (
	"os"
	"path/filepath"
	"strings"
)

// snapraidConfigs are where SnapRAID looks for its configuration.
var snapraidConfigs = []string{"/etc/snapraid.conf", "/usr/local/etc/snapraid.conf"}

// snapraidFiles returns the content and parity files that the configurations place on a disk, as its items.
func snapraidFiles(configs []string, root string) (items [][]byte) {
	for _, config := range configs {
		text, _ := os.ReadFile(config) // most hosts have none

		for line := range strings.Lines(string(text)) {
			for _, path := range snapraidPaths(line) {
				item, err := filepath.Rel(resolved(root), filepath.Join(resolved(filepath.Dir(path)), filepath.Base(path)))
				if err == nil && filepath.IsLocal(item) {
					items = append(items, []byte(item))
				}
			}
		}
	}
	return items
}

// snapraidPaths reads a line such as "content PATH" or "2-parity PATH,PATH".
func snapraidPaths(line string) []string {
	line = strings.TrimSpace(line)
	blank := strings.IndexAny(line, " \t")
	if blank < 0 || line[0] == '#' {
		return nil
	}

	option := line[:blank]
	value := strings.TrimSpace(line[blank:])
	switch {
	case option == "content":
		return []string{value, value + ".lock", value + ".tmp"}
	case strings.HasSuffix(option, "parity"):
		return strings.Split(value, ",")
	}
	return nil
}

// resolved follows symlinks where it can.
func resolved(path string) string {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return path
	}
	return target
}
