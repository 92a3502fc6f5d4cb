package settings

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/storage"
)

// Disks returns the disks of a table, if source names one, and of NAME=PATH
// pairs. A relative path in a table starts at the table's folder, so that the
// table always means the same disks.
func Disks(source table.Source, pairs []string) (disks []agent.Disk, err error) {
	if source.Path != "" {
		rows, err := table.Disks(source)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if row.Path == "" {
				return nil, &table.Error{File: source.Name(), Line: row.Line, Err: fmt.Errorf("disk %q has no path", row.Name)}
			} else if !filepath.IsAbs(row.Path) {
				row.Path = filepath.Join(filepath.Dir(source.Path), row.Path)
			}
			disks = append(disks, agent.Disk{
				Name: row.Name, Host: row.Host, Rack: row.Rack, Storage: storage.Config{Path: row.Path},
				Slots: row.Slots, Bandwidth: row.Bandwidth, Capacity: row.Capacity,
			})
		}
	}
	for _, pair := range pairs {
		name, path, _ := strings.Cut(pair, "=")
		if name == "" || path == "" || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return nil, fmt.Errorf("--disk %q: want NAME=PATH", pair)
		}
		disks = append(disks, agent.Disk{Name: name, Storage: storage.Config{Path: path}})
	}
	for i := range disks {
		if disks[i].Storage.Path, err = filepath.Abs(disks[i].Storage.Path); err != nil {
			return nil, err
		}
	}
	return disks, nil
}

// CheckAddresses fails unless each is a host:port.
func CheckAddresses(flag string, addresses []string) (err error) {
	for _, address := range addresses {
		if _, port, splitErr := net.SplitHostPort(address); splitErr != nil || port == "" || strings.Contains(address, "/") {
			err = errors.Join(err, fmt.Errorf("--%s %q: want HOST:PORT", flag, address))
		}
	}
	return err
}
