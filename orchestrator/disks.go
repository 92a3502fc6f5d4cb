package orchestrator

import (
	"context"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// usageLife is how long a scan's measure of a capped disk is shown without a new one.
const usageLife = time.Second

func (c control) ListDisks(ctx context.Context, request *droverv1.ListDisksRequest) (*droverv1.ListDisksResponse, error) {
	return leading(ctx, c, request, (*leader).listDisks)
}

func (l *leader) listDisks(ctx context.Context, request *droverv1.ListDisksRequest) (*droverv1.ListDisksResponse, error) {
	if err := l.fleet.Settle(ctx); err != nil {
		return nil, err
	}
	if request.Scan {
		if err := l.measureCapped(ctx); err != nil {
			return nil, err
		}
	}
	return &droverv1.ListDisksResponse{Disks: l.describeDisks(l.fleet.Records()...)}, nil
}

// measureCapped scans the disks with a cap, as nothing else can say how much of that is used.
func (l *leader) measureCapped(ctx context.Context) error {
	var capped []string
	for _, record := range l.fleet.Records() {
		if record.Capacity > 0 && time.Since(l.fleet.Scanned(record.Name)) > usageLife {
			capped = append(capped, record.Name)
		}
	}
	if len(capped) == 0 {
		return nil
	}

	_, err := l.scanner.Scan(ctx, scan.Scope{Only: capped})
	return err
}

func (l *leader) describeDisks(records ...*statev1.Disk) (disks []*droverv1.Disk) {
	draining := l.machine.Draining()
	links := l.fleet.HostBandwidths()
	for _, record := range records {
		disk := l.fleet.Describe(record)
		disk.Draining = draining[record.Name]
		disk.HostBandwidth = links[record.Host]
		disks = append(disks, disk)
	}
	return disks
}

func (c control) SetDisk(ctx context.Context, request *droverv1.SetDiskRequest) (*droverv1.Disk, error) {
	return leading(ctx, c, request, (*leader).setDisk)
}

func (l *leader) setDisk(ctx context.Context, request *droverv1.SetDiskRequest) (*droverv1.Disk, error) {
	name, err := l.findDisk(request.Name)
	if err != nil {
		return nil, err
	}
	command, err := newCommand(ctx, request, "changed disk "+name)
	if err != nil {
		return nil, err
	}
	request.Name = name

	if request.Slots != nil && (*request.Slots < 1 || *request.Slots > fleet.MaxSlots) {
		return nil, problem.Invalid("slots must be from 1 to %d", fleet.MaxSlots)
	}
	if request.GetBandwidth() < 0 || request.GetHostBandwidth() < 0 {
		return nil, problem.Invalid("bandwidth cannot be negative")
	}

	if known := l.fleet.Record(request.Name); known != nil && known.Host == "" && request.GetHostBandwidth() > 0 {
		return nil, problem.Invalid("disk %s has no host; name one in the disks table", request.Name)
	}

	if request.Cordoned != nil || request.HostBandwidth != nil {
		if err := l.requireUpgrade(ctx); err != nil {
			return nil, err
		}
	}

	command.Kind = &statev1.Command_SetDisk{SetDisk: request}
	if _, err := l.commit(command); err != nil {
		return nil, err
	}

	record := l.fleet.Record(request.Name)
	if record == nil {
		return nil, problem.NotFound("no disk is named %q", request.Name)
	}
	return l.describeDisks(record)[0], nil
}

func (c control) ForgetDisk(ctx context.Context, request *droverv1.ForgetDiskRequest) (*droverv1.ForgetDiskResponse, error) {
	return leading(ctx, c, request, (*leader).forgetDisk)
}

func (l *leader) forgetDisk(ctx context.Context, request *droverv1.ForgetDiskRequest) (*droverv1.ForgetDiskResponse, error) {
	name, err := l.findDisk(request.Name)
	if err != nil {
		return nil, err
	}
	command, err := newCommand(ctx, request, "forgot disk "+name)
	if err != nil {
		return nil, err
	}
	request.Name = name

	if err := l.fleet.Settle(ctx); err != nil {
		return nil, err
	}
	if l.fleet.Online(request.Name) && !l.machine.Seen(request.RequestId) {
		return nil, problem.Impossible("disk %s is online; take it out of its agent's table first", request.Name)
	}

	command.Kind = &statev1.Command_ForgetDisk{ForgetDisk: request.Name}
	_, err = l.commit(command)
	return &droverv1.ForgetDiskResponse{}, err
}
