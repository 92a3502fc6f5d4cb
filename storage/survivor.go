package storage

import (
	"context"
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// The copy that is to outlive a delete is asked about twice: Vouch comes
// before the surplus name is taken away, and Witness after.

// Vouch reports for each claim whether the disk still holds that content under
// exactly those names, and in which version it does so now.
func (d *Disk) Vouch(ctx context.Context, claims []Claim, options Options) ([]Proven, error) {
	proven := make([]Proven, len(claims))
	faults, err := d.lookAt(ctx, claims, func(w *walker, i int) (err error) {
		proven[i].Proof, err = w.vouch(ctx, &claims[i], &options)
		return err
	})

	for i, fault := range faults {
		proven[i].Fault = fault
	}
	return proven, err
}

// Confirm is [Disk.Vouch] for a caller that needs only the faults.
func (d *Disk) Confirm(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	return d.lookAt(ctx, claims, func(w *walker, i int) error {
		_, err := w.vouch(ctx, &claims[i], &options)
		return err
	})
}

// Witness reports for each claim whether nothing at all has happened to the
// copy since [Disk.Vouch] gave its version. If the surplus copy was this very
// file, it is gone now, or its ctime has moved.
func (d *Disk) Witness(ctx context.Context, claims []Claim) ([]*Fault, error) {
	return d.lookAt(ctx, claims, func(w *walker, i int) error {
		claim := &claims[i]
		if claim.Kind == Directory {
			return w.hasDirectory(claim.Names[0])
		}

		if err := w.untouched(claim.Names, &claim.Proof.Version); err != nil {
			return err
		}
		return w.reachServer(claim)
	})
}

// lookAt runs look for each claim, and then requires its names in the listings of their directories.
func (d *Disk) lookAt(ctx context.Context, claims []Claim, look func(w *walker, i int) error) ([]*Fault, error) {
	w := d.walk()
	defer w.close()
	spelling := w.spelling()

	faults := make([]*Fault, len(claims))
	for i := range claims {
		if err := errors.Join(ctx.Err(), claims[i].check()); err != nil {
			return nil, err
		}

		faults[i] = failure("confirm", look(w, i))
		if faults[i] == nil || faults[i].Code == Changed {
			spelling.add(claims[i].Names)
		}
	}

	for i := range claims {
		err := spelling.checkHeld(claims[i].Names)
		if err != nil && (faults[i] == nil || faults[i].Code == Changed) {
			faults[i] = failure("confirm", err)
		}
	}

	// Last, so that an unmounted disk is never taken for one whose files are gone.
	return faults, errors.Join(ctx.Err(), d.Check())
}

func (w *walker) vouch(ctx context.Context, claim *Claim, options *Options) (Proof, error) {
	if claim.Kind == Directory {
		return claim.Proof, w.hasDirectory(claim.Names[0])
	}

	if err := w.checkNoTwin(claim.Names); err != nil {
		return Proof{}, err
	}

	err := w.untouched(claim.Names, &claim.Proof.Version)
	if !errors.Is(err, errChanged) || !claim.Proof.Hashed {
		return claim.Proof, err
	}

	// Something happened to it, perhaps only a new link or mode. Its content decides.
	now, err := w.prove(ctx, &claim.Item, true, options)
	if err != nil {
		return Proof{}, err
	}
	if now.Proof.Digest != claim.Proof.Digest {
		return Proof{}, errChanged
	}
	return now.Proof, nil
}

// checkNoTwin fails if a pool has a name on several branches. If the one that it
// shows were the surplus file, the next would take its place and could pass for it.
func (w *walker) checkNoTwin(names []string) error {
	if !w.disk.volume.Pool {
		return nil
	}

	for _, name := range names {
		dir, base, err := w.parent(name)
		if errors.Is(err, syscall.ENOENT) {
			return errGone
		}
		if err != nil {
			return err
		}

		if err := w.disk.checkAlone(dir, base, WaiveHidden); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) hasDirectory(name string) error {
	info, err := w.lstat(name)
	if errors.Is(err, syscall.ENOENT) {
		return errGone
	}
	if err == nil && !info.IsDir() {
		return errChanged
	}
	return err
}

// reachServer opens a file, which a FUSE or network filesystem cannot do from its caches.
func (w *walker) reachServer(claim *Claim) error {
	if w.disk.volume.Coherent {
		return nil
	}
	if claim.Kind == Special {
		return w.checkShape(claim)
	}

	dir, base, err := w.parent(claim.Names[0])
	if err != nil {
		return err
	}

	file, err := dir.Open(base, vfs.Read, 0)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ESTALE) {
		return errGone
	}
	if err != nil {
		return err
	}
	release(file)
	return nil
}

// checkShape reads a symlink's target again. Its version has no ctime, and a server may number inodes by their names.
func (w *walker) checkShape(claim *Claim) error {
	h, err := w.inspect(claim.Names[0])
	if err != nil {
		return err
	}
	defer h.close()

	digest, err := h.readShape()
	if err != nil {
		return err
	}
	if claim.Proof.Hashed && digest != claim.Proof.Digest {
		return errChanged
	}
	return nil
}
