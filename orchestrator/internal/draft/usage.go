package draft

import "github.com/drover/drover/orchestrator/internal/statev1"

// noteUsage keeps the disks' figures for the end of a goal about fill, and sets them against earlier ones.
func (d *drafting) noteUsage() error {
	d.usage = map[string]*statev1.Usage{}
	for i, disk := range d.found.Disks {
		if d.found.Usage[i].Whole {
			d.usage[disk.Name] = &statev1.Usage{Used: d.found.Usage[i].Used, Items: d.found.Usage[i].Items}
		}
	}

	d.findWithholding()
	if d.earlier == nil {
		return nil
	}
	return d.compareWithFirstPass()
}

// findWithholding finds the disks that still hold the space of what an earlier migration deleted.
func (d *drafting) findWithholding() {
	d.withholding = map[int32]bool{}

	for i, disk := range d.found.Disks {
		now := d.usage[disk.Name]
		withheld := d.request.Withheld[disk.Name]
		if now == nil || withheld == nil || now.WithheldSince(withheld.Before) <= withheld.Bytes/2 {
			continue
		}

		d.withholding[int32(i)] = true
		d.warn("nothing is taken off disk %s: what migration %d deleted there, %s, has not come back as free space; "+
			"remove the snapshots that hold it, or go on regardless after `droverctl disks set %[1]s --reset`", disk.Name, withheld.Migration, bytes(withheld.Bytes))
	}
}

func (d *drafting) compareWithFirstPass() error {
	first, err := d.earlier.history.Notes(1)
	if err != nil {
		return err
	}

	d.began = map[string]int64{}
	d.owed = map[string]int64{}
	for disk, before := range first.Usage {
		d.began[disk] = before.Used
		if now := d.usage[disk]; now != nil {
			d.owed[disk] = max(now.WithheldSince(before), 0)
		}
	}
	return nil
}
