package e2e

import (
	"fmt"
	"os"
	"testing"
)

// overlay mounts overlayfs. The upper layer must be on the filesystem of the folder "layers".
func (s *site) overlay(at, lower, upper string) {
	for _, dir := range []string{lower, upper, "layers/work"} {
		check(s.t, os.MkdirAll(s.path(dir), 0o755))
	}
	options := fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", s.path(lower), s.path(upper), s.path("layers/work"))
	s.mount(at, "-t", "overlay", "-o", options, "disk")
}

// overlaySite keeps the layers on ext4, as the temporary folder may itself be an overlay.
func overlaySite(t *testing.T) *site {
	s := mountSite(t, "")
	s.mount("layers", s.format(t, "ext4")...)
	return s
}

func TestAnOverlayCanBeDrained(t *testing.T) {
	s := overlaySite(t)
	s.plant("layers/lower", "films")
	s.plant("layers/upper", "music")
	s.write("layers/lower/both", []byte("covered"))
	s.write("layers/upper/both", []byte("shown"))
	s.overlay("disks/a", "layers/lower", "layers/upper")
	lower := describe(t, s.path("layers/lower"))
	before := describe(t, s.path("disks/a"))

	s.ctl("drain", "a").exits(t, 0)

	s.wantTree(t, "disks/b", before)
	s.wantTree(t, "disks/a", nil)
	s.wantTree(t, "layers/lower", lower)
}

func TestAnOverlayCanBeFilled(t *testing.T) {
	s := overlaySite(t)
	s.plant("disks/a", "films")
	before := describe(t, s.path("disks/a/films"))
	s.write("disks/a/old/added", []byte("added"))
	s.write("layers/lower/old/kept", []byte("kept"))
	s.overlay("disks/b", "layers/lower", "layers/upper")

	s.ctl("drain", "a").exits(t, 0)

	s.wantTree(t, "disks/b/films", before)
	s.wantItems("disks/b/old", map[string]string{"added": "added", "kept": "kept"})
	s.wantItems("layers/lower", map[string]string{"old/kept": "kept"})
	s.wantTree(t, "disks/a", nil)
}

func TestAnOverlayIsRefusedBesideItsLayer(t *testing.T) {
	for _, layer := range []string{"layers/lower", "layers/upper"} {
		t.Run(layer, func(t *testing.T) {
			s := overlaySite(t)
			s.write(layer+"/file", []byte("the only copy"))
			s.overlay("disks/a", "layers/lower", "layers/upper")
			s.table("disks.csv", "disk,path", "overlay,disks/a", "layer,"+layer)

			for _, drained := range []string{"overlay", "layer"} {
				s.ctl("drain", drained, "--merge").exits(t, 2, s.path("disks/a"), s.path(layer))
				s.wantItems(layer, map[string]string{"file": "the only copy"})
			}
		})
	}
}
