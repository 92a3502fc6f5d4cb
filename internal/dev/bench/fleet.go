//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

const (
	fleetDisks, disksPerAgent = 1000, 20
	fleetRounds               = 30
	// fleetTime ends a run that is stuck, as on a call that the fleet does not answer.
	fleetTime = 3 * time.Minute
)

// fleet stands in for the agents of a large cluster. Each transfer takes one second, and all else none.
type fleet struct {
	// A run that needs any other call fails on these, which are nil.
	link.Orders
	link.PeerHandler
	items     map[string][]string
	transfers atomic.Int64
}

func (*fleet) Prepare(context.Context, *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, nil
}

func (*fleet) Ping(context.Context, *linkv1.PingRequest) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, nil
}

func (*fleet) Revoke(context.Context, *linkv1.Order) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, nil
}

func (*fleet) Tidy(context.Context, *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	return &linkv1.TidyResponse{}, nil
}

func (*fleet) Confirm(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, nil
}

func (*fleet) Delete(context.Context, *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, nil
}

func (f *fleet) Scan(_ context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	page := &linkv1.ScanResponse{}
	for _, item := range f.items[request.Disk] {
		page.Names = append(page.Names, item...)
		page.NameLengths = append(page.NameLengths, uint32(len(item)))
		page.Kinds = append(page.Kinds, 0)
		page.Sizes = append(page.Sizes, 1)
		page.Spaces = append(page.Spaces, 1)
		page.Inodes = append(page.Inodes, 0)
		page.Links = append(page.Links, 1)
	}
	return each(page)
}

func (f *fleet) Transfer(ctx context.Context, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	grant := &linkv1.Grant{}
	if err := proto.Unmarshal(request.Ticket.Grant, grant); err != nil {
		return nil, err
	}

	response := &linkv1.TransferResponse{}
	for range grant.Pieces {
		source := &linkv1.Proof{Version: make([]byte, 32), Digest: make([]byte, 16), Size: 1}
		response.Arrivals = append(response.Arrivals, &linkv1.Arrival{Source: source, Copy: make([]byte, 32)})
	}

	f.transfers.Add(1)
	return response, link.Sleep(ctx, time.Second)
}

// plant fills every slot of every disk in each of so many rounds, which leaves dispatch no slack.
func (f *fleet) plant(slotsOf func(disk int) int) *droverv1.Target {
	target := &droverv1.Target{}
	var slots []int
	for d := range fleetDisks {
		target.DiskNames = append(target.DiskNames, fmt.Sprint("d", d))
		slots = append(slots, slices.Repeat([]int{d}, slotsOf(d))...)
	}

	random := rand.New(rand.NewPCG(3, 3))
	for range fleetRounds {
		random.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })

		for ends := range slices.Chunk(slots, 2) {
			if len(ends) < 2 || ends[0] == ends[1] {
				continue
			}

			from := target.DiskNames[ends[0]]
			item := fmt.Sprint("i", len(target.Items))
			f.items[from] = append(f.items[from], item)
			target.Items = append(target.Items, []byte(item))
			target.Disks = append(target.Disks, uint32(ends[1]))
		}
	}
	return target
}

// serve runs one agent of the fleet, on a port of its own, until ctx ends.
func (f *fleet) serve(ctx context.Context, credential *pki.Credential, servers []string, disks []*linkv1.DiskReport) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	stop := link.Serve(listener, credential, link.AgentHandler(f, f), slog.New(slog.DiscardHandler))
	context.AfterFunc(ctx, stop)

	leader := linkv1.NewRegistryServiceClient(link.NewCluster(credential, servers, 0), link.ClusterURL, link.Plain)
	heartbeat := &linkv1.HeartbeatRequest{Session: "s", Address: listener.Addr().String(), Disks: disks, Protocol: link.Protocol}
	go func() {
		for link.Sleep(ctx, link.HeartbeatInterval) == nil {
			_, _ = leader.Heartbeat(ctx, heartbeat) // the next may get through
		}
	}()
	return nil
}

func (b *bench) thousandDisks() error {
	if err := b.makeCertificates(); err != nil {
		return err
	}
	return errors.Join(
		b.runFleet("one slot each", func(int) int { return 1 }),
		b.runFleet("1 to 4 slots", func(d int) int { return 1 + d%4 }),
	)
}

func (b *bench) runFleet(name string, slotsOf func(disk int) int) error {
	ctx, cancel := context.WithTimeout(b.ctx, fleetTime)
	defer cancel()

	cluster, err := b.startServers()
	defer cluster.stop()
	if err != nil {
		return err
	}

	f := &fleet{items: map[string][]string{}}
	target := f.plant(slotsOf)
	if err := b.startFleet(ctx, f, cluster, slotsOf); err != nil {
		return err
	}

	client, err := api.NewClient(api.Config{Servers: cluster.addresses, Certs: b.path("certs")})
	if err != nil {
		return err
	}
	defer client.Close()

	began := time.Now()
	m, err := migrate(ctx, client, target)
	took := time.Since(began).Seconds()
	if err != nil {
		return err
	}
	if m.ItemsMoved != int64(len(target.Items)) {
		return fmt.Errorf("the migration of %d items ended as %v", len(target.Items), m)
	}

	b.judge(fmt.Sprintf("%s, %d transfers, %d rounds: seconds a round", name, f.transfers.Load(), m.Rounds), took/float64(m.Rounds), 1.15)
	return nil
}

// startFleet returns once all of its disks are online.
func (b *bench) startFleet(ctx context.Context, f *fleet, cluster *servers, slotsOf func(disk int) int) error {
	credential, err := pki.LoadRole(b.path("certs"), "", pki.Agent)
	if err != nil {
		return err
	}

	var disks []*linkv1.DiskReport
	for d := range fleetDisks {
		disks = append(disks, &linkv1.DiskReport{Name: fmt.Sprint("d", d), Id: fmt.Sprint(d), Slots: uint32(slotsOf(d)), Claimed: true})
	}
	for ofAgent := range slices.Chunk(disks, disksPerAgent) {
		if err := f.serve(ctx, credential, cluster.addresses, ofAgent); err != nil {
			return err
		}
	}
	return b.await("online", fleetDisks, b.ctlOn(cluster, "disks")...)
}

// migrate submits a target, and waits for the end of its migration.
func migrate(ctx context.Context, client *api.Client, target *droverv1.Target) (*droverv1.Migration, error) {
	goal := &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}
	m, err := client.Submit(ctx, &droverv1.SubmitRequest{Goal: goal, Options: &droverv1.Options{WholeItems: true}})
	if err != nil {
		return nil, err
	}

	for m.State == "planning" || m.State == "running" {
		status, err := client.Status(ctx, &droverv1.StatusRequest{Id: m.Id, WaitMillis: 30_000})
		if err != nil {
			return nil, err
		}
		m = status.Migrations[0]
	}
	return m, nil
}
