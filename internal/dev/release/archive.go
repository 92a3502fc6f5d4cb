package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // a buffer takes everything
	_ = w.Close()
	return out.Bytes()
}

// tarball holds the files under root, each after the folders that lead to it, as dpkg needs.
func (r *release) tarball(root string, files tree) ([]byte, error) {
	var out bytes.Buffer
	var err error
	w, made := tar.NewWriter(&out), map[string]bool{}
	put := func(kind byte, name string, f file) {
		header := &tar.Header{Typeflag: kind, Name: name, Size: int64(len(f.data)), Mode: 0o644, ModTime: r.date, Uname: "root", Gname: "root", Format: tar.FormatGNU}
		if f.executable {
			header.Mode = 0o755
		}
		headerErr := w.WriteHeader(header)
		_, dataErr := w.Write(f.data)
		err = errors.Join(err, headerErr, dataErr)
	}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		name := root + path
		for i, c := range name {
			if folder := name[:i+1]; c == '/' && !made[folder] {
				made[folder] = true
				put(tar.TypeDir, folder, file{executable: true})
			}
		}
		put(tar.TypeReg, name, files[path])
	}
	err = errors.Join(err, w.Close())
	return gzipped(out.Bytes()), err
}

// deb follows deb(5), so that making one needs no Debian tools.
func (r *release) deb(arch string, files tree) ([]byte, error) {
	control := tree{}
	if err := errors.Join(control.add("", "deploy/debian/p*", true), control.add("", "deploy/debian/control", false)); err != nil {
		return nil, err
	}
	var sums []byte
	size := 0
	for _, path := range slices.Sorted(maps.Keys(files)) {
		sums, size = fmt.Appendf(sums, "%x  usr/%s\n", md5.Sum(files[path].data), path), size+len(files[path].data)/1024+1
	}
	// With a tilde, 1.2.0-rc1 sorts before 1.2.0.
	fields := strings.NewReplacer("@VERSION@", strings.ReplaceAll(r.version, "-", "~"), "@ARCH@", arch, "@SIZE@", fmt.Sprint(size))
	control["control"], control["md5sums"] = file{data: []byte(fields.Replace(string(control["control"].data)))}, file{data: sums}

	out := []byte("!<arch>\n")
	member := func(name string, data []byte) {
		out = append(fmt.Appendf(out, "%-16s%-12d%-6d%-6d%-8s%-10d`\n", name, r.date.Unix(), 0, 0, "100644", len(data)), data...)
		if len(data)%2 == 1 {
			out = append(out, '\n')
		}
	}
	controlTar, controlErr := r.tarball("./", control)
	dataTar, dataErr := r.tarball("./usr/", files)
	member("debian-binary", []byte("2.0\n"))
	member("control.tar.gz", controlTar)
	member("data.tar.gz", dataTar)
	return out, errors.Join(controlErr, dataErr)
}
