package storage

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

var longAgo = time.Unix(900_000_000, 123_456_789)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func noise(seed uint64, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(p)
	return p
}

// site is one disk, as both Drover and the applications beside it see it.
type site struct {
	Config
	*Disk
}

func (s *site) open() (err error) {
	if s.Disk, err = Open(s.Config); err == nil {
		err = s.Claim()
	}
	return err
}

func (s *site) memory() *storagetest.Memory {
	odd, ok := s.FS.(*oddFS)
	if ok {
		return odd.FS.(*storagetest.Memory)
	}
	return s.FS.(*storagetest.Memory)
}

// at runs do on the directory that holds name, making that if need be.
func (s *site) at(name string, do func(dir vfs.File, base string)) {
	dir, parts := must(s.FS.OpenRoot(s.Path)), strings.Split(name, "/")
	for _, part := range parts[:len(parts)-1] {
		_ = dir.Mkdir(part, 0o755)
		next := must(dir.Open(part, vfs.Directory, 0))
		release(dir)
		dir = next
	}
	defer release(dir)
	do(dir, parts[len(parts)-1])
}

func (s *site) edit(name string, how vfs.How, do func(vfs.File)) {
	s.at(name, func(dir vfs.File, base string) {
		file := must(dir.Open(base, how, 0o644))
		defer release(file)
		do(file)
	})
}

func (s *site) age(name string) {
	s.edit(name, vfs.Inspect, func(f vfs.File) { check(f.SetTimes(longAgo, longAgo)) })
}

func (s *site) put(name string, data []byte) {
	s.edit(name, vfs.Create, func(f vfs.File) { check(f.WriteAt(data, 0)) })
	s.age(name)
}

func (s *site) link(name, newName string) {
	s.at(name, func(dir vfs.File, base string) {
		s.at(newName, func(to vfs.File, newBase string) { check(dir.Link(base, to, newBase)) })
	})
}

func (s *site) stat(name string) (info vfs.Info) {
	s.at(name, func(dir vfs.File, base string) { info = must(dir.Lstat(base)) })
	return info
}

// tree describes content and metadata by name. Directories end in a slash.
func (s *site) tree(under string) map[string]string {
	found := map[string]string{}
	var visit func(dir vfs.File, prefix string)
	visit = func(dir vfs.File, prefix string) {
		check(dir.List(func(base string) error {
			name, info := prefix+base, must(dir.Lstat(base))
			if name == homeName && under == "" {
				return nil
			}
			file := must(dir.Open(base, [...]vfs.How{vfs.Read, vfs.Directory, vfs.Inspect}[kindOf(&info)], 0))
			defer release(file)
			h := held{disk: &Disk{volume: vfs.Volume{Traits: vfs.Traits{InMemory: true}}}, file: file, info: info}
			meta := must(h.meta())
			if info.IsDir() {
				name += "/"
				visit(file, name)
			}
			if strings.HasPrefix(name, under) {
				found[name] = fmt.Sprintf("%x %o %d:%d %d %v", must(h.read(context.Background(), 0, h.size(), nil)),
					meta.Mode, meta.UID, meta.GID, meta.Mtime.UnixNano(), meta.Xattrs)
			}
			return nil
		}))
	}
	root := must(s.FS.OpenRoot(s.Path))
	defer release(root)
	visit(root, "")
	return found
}

func filesOf(tree map[string]string) map[string]string {
	files := maps.Clone(tree)
	maps.DeleteFunc(files, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
	return files
}

func sameTree(t *testing.T, what string, got, want map[string]string) {
	t.Helper()
	for _, name := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[name] != want[name] {
			t.Fatalf("%s: %q is %q, want %q", what, name, got[name], want[name])
		}
	}
}

// rig moves items from a to b as the orchestrator does, and remembers what raft would.
type rig struct {
	a, b    *site
	options Options
	// between, if set, wraps the source of each transfer.
	between func(Source) Source

	pieces  [][]Piece
	created []Folder
	ranges  map[string][]Range
	read    map[string]Version
	arrived map[string]Arrival
	begun   map[string]bool
	removed map[string]bool
}

func memoryRig(a, b storagetest.Quirks) *rig {
	return &rig{a: &site{Config: Config{FS: storagetest.NewMemory(a)}}, b: &site{Config: Config{FS: storagetest.NewMemory(b)}}}
}

// inMemory runs a test on a fake clock, so that waiting for a file to settle takes no time.
func inMemory(t *testing.T, a, b storagetest.Quirks, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, memoryRig(a, b)) })
}

// plan scans a, cuts files above two blocks into ranges, and packs the rest into one transfer.
func (r *rig) plan() {
	for _, s := range []*site{r.a, r.b} {
		if s.Disk == nil {
			check(s.open())
		}
	}
	r.pieces, r.created = [][]Piece{nil}, nil
	r.ranges, r.read, r.arrived, r.removed = map[string][]Range{}, map[string]Version{}, map[string]Arrival{}, map[string]bool{}
	r.begun = map[string]bool{}
	group := map[uint64]int{}
	check(r.a.Scan(context.Background(), nil, func(e *Entry) error {
		item := Item{Names: []string{e.Name}, Kind: e.Kind}
		if e.Kind == Directory {
			r.created = append(r.created, Folder{Name: e.Name, Mode: e.Mode, Atime: e.Atime, Mtime: e.Mtime})
		}
		if i, ok := group[e.Inode]; ok {
			r.pieces[0][i].Names = append(r.pieces[0][i].Names, e.Name)
		} else if e.Size > 2*digestBlock && e.Links == 1 {
			step := (e.Size/2 + digestBlock) &^ (digestBlock - 1)
			for offset := int64(0); offset < e.Size; offset += step {
				r.pieces = append(r.pieces, []Piece{{Item: item, Ranged: true, Offset: offset, Length: min(step, e.Size-offset), Size: e.Size}})
			}
		} else if !e.Filled && e.Fault == nil {
			group[e.Inode] = len(r.pieces[0])
			r.pieces[0] = append(r.pieces[0], Piece{Item: item})
		}
		return nil
	}))
}

func (r *rig) source(pieces []Piece) Source {
	source := r.a.Source(pieces, r.options)
	if r.between != nil {
		return r.between(source)
	}
	return source
}

// faults maps an item's first name to what stopped it.
type faults map[string]*Fault

// copyAll carries on with every copy that is not recorded yet.
func (r *rig) copyAll(ctx context.Context, failed faults) error {
	for _, pieces := range r.pieces {
		pieces = slices.DeleteFunc(slices.Clone(pieces), func(p Piece) bool {
			_, arrived := r.arrived[p.Names[0]]
			return arrived || failed[p.Names[0]] != nil
		})
		if len(pieces) > 0 && pieces[0].Ranged {
			if err := r.copyRange(ctx, pieces[0], failed); err != nil {
				return err
			}
		} else if len(pieces) > 0 {
			arrivals, err := r.b.Receive(ctx, pieces, r.source(pieces), r.options)
			if err != nil {
				return err
			}
			for i, arrival := range arrivals {
				r.record(pieces[i].Names[0], arrival, failed)
			}
		}
	}
	return nil
}

func (r *rig) record(name string, arrival Arrival, failed faults) {
	if arrival.Fault != nil {
		failed[name] = arrival.Fault
	} else {
		r.arrived[name] = arrival
	}
}

func (r *rig) copyRange(ctx context.Context, p Piece, failed faults) error {
	name := p.Names[0]
	if !slices.ContainsFunc(r.ranges[name], func(done Range) bool { return done.Offset == p.Offset }) {
		arrivals, err := r.b.Receive(ctx, []Piece{p}, r.source([]Piece{p}), r.options)
		if err != nil {
			return err
		}
		if arrivals[0].Fault != nil {
			failed[name] = arrivals[0].Fault
			return nil
		}

		if p.Offset == 0 {
			r.read[name] = arrivals[0].Source.Version
		}
		r.ranges[name] = append(r.ranges[name], Range{Offset: p.Offset, Length: p.Length, Digest: arrivals[0].Source.Digest})
	}
	if p.Offset+p.Length < p.Size {
		return nil
	}
	arrival, err := r.b.Seal(ctx, p.Item, r.read[name], r.ranges[name], r.source([]Piece{{Item: p.Item}}), r.options)
	if err == nil {
		r.record(name, arrival, failed)
	}
	return err
}

// deleteAll removes the source of each recorded copy that b confirms.
func (r *rig) deleteAll(ctx context.Context, failed faults) error {
	for _, pieces := range r.pieces {
		var sources, survivors []Claim
		for _, p := range pieces {
			arrival, ok := r.arrived[p.Names[0]]
			if !ok || p.Offset > 0 || r.removed[p.Names[0]] {
				continue
			}
			survivor := Claim{Item: p.Item, Proof: arrival.Source}
			survivor.Proof.Version = arrival.Copy
			vouched, err := r.b.Vouch(ctx, []Claim{survivor}, r.options)
			if err != nil {
				return err
			}
			if vouched[0].Fault != nil {
				failed[p.Names[0]] = vouched[0].Fault
				continue
			}

			survivors = append(survivors, Claim{Item: p.Item, Proof: vouched[0].Proof})
			sources = append(sources, Claim{Item: p.Item, Proof: arrival.Source, Begun: r.begun[p.Names[0]]})
			r.begun[p.Names[0]] = true
		}
		if len(sources) == 0 {
			continue
		}
		outcomes, err := r.a.Delete(ctx, sources, r.b.witnessOf(survivors), r.options)
		if err != nil {
			return err
		}
		for i, fault := range outcomes {
			if r.removed[sources[i].Names[0]] = fault == nil; fault != nil {
				failed[sources[i].Names[0]] = fault
			}
		}
	}
	return nil
}

func (s *site) witnessOf(survivors []Claim) Witness {
	return func(ctx context.Context, indexes []int) ([]*Fault, error) {
		var asked []Claim
		for _, i := range indexes {
			asked = append(asked, survivors[i])
		}
		return s.Witness(ctx, asked)
	}
}

// run carries the planned move on to its end.
func (r *rig) run(ctx context.Context) (faults, error) {
	failed := faults{}
	if err := r.copyAll(ctx, failed); err != nil {
		return failed, err
	} else if err := r.deleteAll(ctx, failed); err != nil {
		return failed, err
	}
	var emptied []string
	for _, folder := range r.created {
		emptied = append(emptied, folder.Name)
	}
	onB, errB := r.b.Tidy(ctx, r.created, nil, r.options)
	maps.Copy(failed, onB)
	if errB != nil || len(failed) > 0 {
		return failed, errB
	}
	onA, errA := r.a.Tidy(ctx, nil, emptied, r.options)
	maps.Copy(failed, onA)
	return failed, errors.Join(errA, r.a.ClearStaging(), r.b.ClearStaging())
}

// move plans and runs, and requires exactly these faults.
func (r *rig) move(t *testing.T, want map[string]Code) {
	t.Helper()
	r.plan()
	r.finish(t, want)
}

func (r *rig) finish(t *testing.T, want map[string]Code) {
	t.Helper()
	failed, err := r.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]Code{}
	for name, fault := range failed {
		got[name] = fault.Code
	}
	if !maps.Equal(got, want) {
		t.Fatalf("faults %v with codes %v, want %v", failed, got, want)
	}
}

// interposed runs an action after a transfer's data has been sent.
type interposed struct {
	Source
	action func()
}

func (s interposed) Send(ctx context.Context, wants []Want, sink Sink) error {
	defer s.action()
	return s.Source.Send(ctx, wants, sink)
}

// afterSend runs action once, when the first transfer's data has been sent.
func (r *rig) afterSend(action func()) {
	r.between = func(source Source) Source {
		r.between = nil
		return interposed{source, action}
	}
}

// plant fills a disk with one of everything.
func plant(s *site, privileged bool) {
	s.put("top", []byte("top"))
	s.put("empty", nil)
	s.put("one/two/deep", noise(1, 5000))
	s.put("one/large", noise(2, 2*digestBlock+999))
	s.link("one/two/deep", "other/link")
	s.edit("top", vfs.Read, func(f vfs.File) {
		if privileged {
			check(f.Chown(12, 34))
		}
		if err := f.SetXattr(Xattr{Name: "user.\xff", Value: []byte{0, 0xfe}}); !errors.Is(err, syscall.ENOTSUP) {
			check(err)
		}
		check(f.Chmod(0o4711))
	})
	s.at("one/symlink", func(dir vfs.File, base string) { check(dir.Symlink("../no\xffwhere", base)) })
	s.at("fifo", func(dir vfs.File, base string) { check(dir.Mknod(base, syscall.S_IFIFO|0o640, 0)) })
	s.at("hollow", func(dir vfs.File, base string) { check(dir.Mkdir(base, 0o750)) })
	s.edit("other", vfs.Directory, func(f vfs.File) {
		if privileged {
			check(errors.Join(f.Chown(56, 78), f.Chmod(0o2555)))
		}
	})
	for _, name := range []string{"one/symlink", "fifo", "hollow", "one/two", "one", "other"} {
		s.age(name)
	}
}
