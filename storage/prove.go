package storage

import (
	"context"
	"errors"
	"syscall"
)

// Proven is the outcome of [Disk.Prove] for one item.
type Proven struct {
	Proof Proof
	Fault *Fault
}

// Prove describes copies that no transfer has read, and makes them durable, so
// that one may be deleted in favour of another. Without hash, regular files are not read.
func (d *Disk) Prove(ctx context.Context, items []Item, hash bool, options Options) ([]Proven, error) {
	w := d.walk()
	defer w.close()
	proven := make([]Proven, len(items))
	for i := range items {
		if err := errors.Join(ctx.Err(), items[i].check()); err != nil {
			return nil, err
		}
		proof, err := w.prove(ctx, &items[i], hash, &options)
		proven[i] = Proven{Proof: proof, Fault: failure("read", err)}
	}
	if err := errors.Join(w.sync(), ctx.Err()); err != nil {
		return nil, err
	}
	return proven, d.Check()
}

func (w *walker) prove(ctx context.Context, item *Item, hash bool, options *Options) (Proof, error) {
	h, err := w.holdQuiet(ctx, item, options.Waive)
	if err != nil {
		return Proof{}, err
	}
	defer h.close()
	if err := h.makeDurable(); err != nil {
		return Proof{}, err
	} else if hash || item.Kind != File {
		return h.hash(ctx, options)
	}
	return Proof{Version: versionOf(&h.info, nil), Size: h.size()}, nil
}

// Confirm reports for each claim whether the disk still holds that content
// under every name. It is asked of a survivor just before a delete.
func (d *Disk) Confirm(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	w := d.walk()
	defer w.close()
	faults := make([]*Fault, len(claims))
	for i := range claims {
		if err := errors.Join(ctx.Err(), claims[i].check()); err != nil {
			return nil, err
		}
		faults[i] = failure("confirm", w.confirm(ctx, &claims[i], &options))
	}
	return faults, errors.Join(ctx.Err(), d.Check())
}

func (w *walker) confirm(ctx context.Context, claim *Claim, options *Options) error {
	if claim.Kind == Directory {
		err := checkName(claim.Names[0])
		if err == nil {
			_, err = w.dir(claim.Names[0])
		}
		if errors.Is(err, syscall.ENOENT) {
			return errGone
		}
		return err
	}
	err := w.untouched(claim.Names, &claim.Proof.Version)
	if !errors.Is(err, errChanged) || !claim.Proof.Hashed {
		return err
	}
	// Something happened to it, perhaps only a new link or mode. Its content decides.
	now, err := w.prove(ctx, &claim.Item, true, options)
	if err == nil && now.Digest != claim.Proof.Digest {
		return errChanged
	}
	return err
}
