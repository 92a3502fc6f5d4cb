package storage

import (
	"context"
	"errors"
)

// Proven is what was found of one copy.
type Proven struct {
	Proof Proof
	Fault *Fault
	// Meta is equal for copies that agree in all metadata that is not waived, other than atime.
	Meta Digest
	// Recent is set if its ctime is after [Options.Since], and Settled if it is certain not to have changed since then.
	Recent, Settled bool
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

		err := w.recoverMissing(items[i].Names)
		if err == nil {
			proven[i], err = w.prove(ctx, &items[i], hash, &options)
		}
		proven[i].Fault = readFailure("read", err)
	}

	if !options.OnlyCompare {
		if err := w.sync(); err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return proven, d.Check()
}

func (w *walker) prove(ctx context.Context, item *Item, hash bool, options *Options) (Proven, error) {
	// A writer that goes unseen here is the concern of the delete, which asks for the waiver.
	h, err := w.holdQuiet(ctx, item, WaiveWriters)
	if err != nil {
		return Proven{}, err
	}
	defer h.close()

	if !options.OnlyCompare {
		if err := h.makeDurable(); err != nil {
			return Proven{}, err
		}
	}

	proven, err := h.describe(options)
	if err != nil {
		return Proven{}, err
	}
	if hash || item.Kind != File {
		proven.Proof, err = h.hash(ctx, options)
	}
	return proven, err
}

// describe tells all that is known of a copy without reading it.
func (h *held) describe(options *Options) (Proven, error) {
	xattrs, err := h.file.Xattrs()
	if err != nil {
		return Proven{}, err
	}

	// The kernel's clock for timestamps lags by up to one step.
	latest := h.info.Ctime.Add(tickOf(&h.info))
	volume := &h.disk.volume

	return Proven{
		Proof:   Proof{Version: versionOf(&h.info, xattrs), Size: h.size()},
		Meta:    metaDigest(&h.info, xattrs, options.Waive),
		Recent:  h.info.Ctime.After(options.Since),
		Settled: volume.ChangeTimes && volume.LocalClock && latest.Before(options.Since),
	}, nil
}

// Examine says which of the items the disk holds under any of their names, and in which version.
// It reads no content.
func (d *Disk) Examine(ctx context.Context, items []Item) ([]Proven, error) {
	w := d.walk()
	defer w.close()
	w.absent = map[string]bool{}

	found := make([]Proven, len(items))
	for i := range items {
		if err := errors.Join(ctx.Err(), items[i].check()); err != nil {
			return nil, err
		}

		var err error
		found[i], err = w.examine(&items[i])
		found[i].Fault = failure("look", err)
	}
	return found, d.Check()
}

func (w *walker) examine(item *Item) (Proven, error) {
	if err := w.recoverMissing(item.Names); err != nil {
		return Proven{}, err
	}

	for _, name := range item.Names {
		h, err := w.inspect(name)
		if hasCode(err, Gone) || hasCode(err, Conflict) {
			continue
		}
		if err != nil {
			return Proven{}, err
		}

		proven, err := h.describe(&Options{})
		h.close()
		return proven, err
	}
	return Proven{}, errGone
}
