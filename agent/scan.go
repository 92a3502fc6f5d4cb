package agent

import (
	"context"
	"path"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// scanPage is the bytes of names after which a page of a scan is sent.
const scanPage = 128 << 10

// scanPageTime is the time after which a smaller page is sent, so that a slow scan shows its progress.
const scanPageTime = 500 * time.Millisecond

// scanning is the answer to one request for a scan.
type scanning struct {
	send func(*linkv1.ScanResponse) error
	page *linkv1.ScanResponse
	size int
	sent time.Time
	// readOnly stands for all that would stop a delete.
	readOnly  bool
	withTimes bool
	// withPositions is set if the disk has an order that is worth following.
	withPositions bool
	// uncounted is the space in use below the root that the filesystem's own figures leave out.
	uncounted int64
}

func (o orders) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	w, err := o.worker(request.Disk)
	if err != nil {
		return err
	}

	return w.run(ctx, nil, unfenced, func(j job) error {
		s := &scanning{send: each, page: &linkv1.ScanResponse{}, sent: time.Now(), readOnly: j.disk.ReadOnly(), withTimes: request.Times}
		for _, folder := range w.Storage.Backing() {
			s.page.Backing = append(s.page.Backing, &linkv1.Backing{Path: []byte(folder.Path), Disks: folder.Disks})
		}

		if request.Gentle {
			j.guest = newGuest(j.gate)
		}
		if err := j.do(unfenced, func(j job) error { return s.list(j, request) }); err != nil {
			return err
		}
		if err := s.measure(j.disk); err != nil {
			return err
		}

		s.page.Filesystem.ShowsActivity = j.gate != nil
		s.page.Filesystem.DiskFiles = snapraidFiles(snapraidConfigs, w.Storage.Path)
		return each(s.page)
	})
}

func (s *scanning) list(j job, request *linkv1.ScanRequest) error {
	if request.OnlyMeasure {
		if err := j.disk.Settle(); err != nil {
			return err
		}
		return j.disk.Check()
	}
	if request.Shallow && len(request.Roots) == 0 {
		return j.disk.Check()
	}

	s.withPositions = request.Positions && j.disk.FollowsPlatter()
	options := storage.Options{Subvolumes: request.Subvolumes, Positions: s.withPositions, Shallow: request.Shallow, Skip: skipsOf(request)}
	return j.disk.ScanWith(j.ctx, texts(request.Roots), options, func(e *storage.Entry) error {
		return j.guest.rest(j.ctx, func() error { return s.add(e) })
	})
}

// skipsOf returns the test of whether a directory is not to be entered.
func skipsOf(request *linkv1.ScanRequest) func(directory string) bool {
	paths := setOf(request.SkipPaths)
	names := setOf(request.SkipNames)
	return func(directory string) bool { return paths[directory] || names[path.Base(directory)] }
}

func setOf(names [][]byte) map[string]bool {
	set := map[string]bool{}
	for _, name := range names {
		set[string(name)] = true
	}
	return set
}

func (s *scanning) add(e *storage.Entry) error {
	if e.Pinned != "" && !s.readOnly {
		s.page.Pinned = append(s.page.Pinned, &linkv1.Pinned{Name: []byte(e.Name), Reason: link.Text(e.Pinned), Waiver: uint32(e.Unpin)})
	}
	s.addEntry(e)
	s.uncounted += e.Uncounted

	s.size += len(e.Name) + len(e.Pinned) + 8
	if s.size < scanPage && time.Since(s.sent) < scanPageTime {
		return nil
	}

	full := s.page
	s.page = &linkv1.ScanResponse{}
	s.size = 0
	s.sent = time.Now()
	return s.send(full)
}

func (s *scanning) addEntry(e *storage.Entry) {
	page := s.page

	switch {
	case e.Fault != nil:
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: link.Text(e.Fault.Reason), Nested: link.Text(e.Nested)})

	case e.Nested != "":
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: "is the root of another Drover disk", Nested: link.Text(e.Nested)})

	case e.Kind == storage.Directory:
		page.Folders = append(page.Folders, &linkv1.Folder{
			Name:   []byte(e.Name),
			Mode:   e.Mode,
			Atime:  link.TimeOf(e.Atime),
			Mtime:  link.TimeOf(e.Mtime),
			Filled: e.Filled,
			Stamp:  uint64(e.Stamp),
		})

	default:
		page.Names = append(page.Names, e.Name...)
		page.NameLengths = append(page.NameLengths, uint32(len(e.Name)))
		page.Kinds = append(page.Kinds, linkv1.Kind(e.Kind))
		page.Links = append(page.Links, e.Links)
		page.Sizes = append(page.Sizes, e.Size)
		page.Spaces = append(page.Spaces, e.Space)
		page.Inodes = append(page.Inodes, e.Inode)

		if s.withPositions {
			page.Positions = append(page.Positions, e.Position)
		}
		if s.withTimes {
			page.Times = append(page.Times, e.Mtime.Unix(), e.Atime.Unix(), e.Ctime.Unix())
		}
	}
}

// measure completes the last page.
func (s *scanning) measure(disk *storage.Disk) error {
	room, err := disk.Room()
	if err != nil {
		return err
	}

	// A later transfer reuses what is staged.
	var staged int64
	if !room.ReadOnly {
		staged, err = disk.Staged()
		if err != nil {
			return err
		}
	}
	s.page.Total = room.Total + s.uncounted
	s.page.Free = room.Free + staged

	filesystem := &linkv1.Filesystem{ReadOnly: room.ReadOnly, BlockSize: room.BlockSize, FolderSize: room.FolderSize, UsedInodes: room.UsedInodes}
	filesystem.Type, filesystem.System = disk.Filesystem()
	if room.CountsInodes {
		filesystem.FreeInodes = &room.FreeInodes
	}
	s.page.Filesystem = filesystem
	return nil
}
