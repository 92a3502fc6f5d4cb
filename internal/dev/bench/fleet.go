//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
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
		page.Names, page.NameLengths, page.Kinds = append(page.Names, item...), append(page.NameLengths, uint32(len(item))), append(page.Kinds, 0)
		page.Sizes, page.Spaces, page.Inodes, page.Links = append(page.Sizes, 1), append(page.Spaces, 1), append(page.Inodes, 0), append(page.Links, 1)
	}
	return each(page)
}

func (f *fleet) Transfer(ctx context.Context, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	grant, response := &linkv1.Grant{}, &linkv1.TransferResponse{}
	err := proto.Unmarshal(request.Ticket.Grant, grant)
	for range grant.Pieces {
		response.Arrivals = append(response.Arrivals, &linkv1.Arrival{Source: &linkv1.Proof{Version: make([]byte, 32), Digest: make([]byte, 16), Size: 1}, Copy: make([]byte, 32)})
	}
	f.transfers.Add(1)
	return response, errors.Join(err, link.Sleep(ctx, time.Second))
}

// plant fills every slot of every disk in each of so many rounds, which leaves dispatch no slack.
func (f *fleet) plant(slotsOf func(disk int) int) *droverv1.Goal {
	random, target := rand.New(rand.NewPCG(3, 3)), &droverv1.Target{}
	var slots []int
	for d := range fleetDisks {
		target.DiskNames = append(target.DiskNames, fmt.Sprint("d", d))
		for range slotsOf(d) {
			slots = append(slots, d)
		}
	}
	for range fleetRounds {
		random.Shuffle(len(slots), func(i, j int) { slots[i], slots[j] = slots[j], slots[i] })
		for i := 0; i+1 < len(slots); i += 2 {
			if from, item := target.DiskNames[slots[i]], fmt.Sprint("i", len(target.Items)); slots[i] != slots[i+1] {
				f.items[from], target.Items, target.Disks = append(f.items[from], item), append(target.Items, []byte(item)), append(target.Disks, uint32(slots[i+1]))
			}
		}
	}
	return &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}
}

// serve runs one agent of the fleet, on a port of its own, until ctx ends.
func (f *fleet) serve(ctx context.Context, credential *pki.Credential, servers []string, disks []*linkv1.DiskReport) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, link.Serve(listener, credential, link.AgentHandler(f, f), slog.New(slog.DiscardHandler)))
	leader := linkv1.NewRegistryServiceClient(link.NewCluster(credential, servers, 0), link.ClusterURL, link.Plain)
	go func() {
		for link.Sleep(ctx, link.HeartbeatInterval) == nil {
			_, _ = leader.Heartbeat(ctx, &linkv1.HeartbeatRequest{Session: "s", Address: listener.Addr().String(), Disks: disks, Protocol: link.Protocol}) // the next may get through
		}
	}()
	return nil
}

func (b *bench) thousandDisks() error {
	if err := b.do(b.ctl("certs", "--dir", b.path("certs"))...); err != nil {
		return err
	}
	return errors.Join(b.runFleet("one slot each", func(int) int { return 1 }), b.runFleet("1 to 4 slots", func(d int) int { return 1 + d%4 }))
}

func (b *bench) runFleet(name string, slotsOf func(disk int) int) (err error) {
	ctx, cancel := context.WithCancel(b.ctx)
	defer cancel()
	cluster, err := b.startServers()
	defer cluster.stop()
	if err != nil {
		return err
	}
	servers := cluster.addresses
	f := &fleet{items: map[string][]string{}}
	goal := f.plant(slotsOf)
	credential, err := pki.LoadRole(b.path("certs"), "", pki.Agent)
	for first := 0; first < fleetDisks && err == nil; first += disksPerAgent {
		var disks []*linkv1.DiskReport
		for d := first; d < first+disksPerAgent; d++ {
			disks = append(disks, &linkv1.DiskReport{Name: fmt.Sprint("d", d), Id: fmt.Sprint(d), Slots: uint32(slotsOf(d)), Claimed: true})
		}
		err = f.serve(ctx, credential, servers, disks)
	}
	if err = errors.Join(err, b.await("online", fleetDisks, b.ctl("disks", "--server", servers[0], "--certs", b.path("certs"))...)); err != nil {
		return err
	}
	client, err := api.NewClient(api.Config{Servers: servers, Certs: b.path("certs")})
	if err != nil {
		return err
	}
	defer client.Close()
	began := time.Now()
	m, err := client.Submit(ctx, &droverv1.SubmitRequest{Goal: goal, Options: &droverv1.Options{WholeItems: true}})
	for err == nil && (m.State == "planning" || m.State == "running") {
		var status *droverv1.StatusResponse
		if status, err = client.Status(ctx, &droverv1.StatusRequest{Id: m.Id, WaitMillis: 30_000}); err == nil {
			m = status.Migrations[0]
		}
	}
	took := time.Since(began).Seconds()
	if items := int64(len(goal.GetTarget().Items)); err != nil || m.ItemsMoved != items {
		return errors.Join(err, fmt.Errorf("the migration of %d items ended as %v", items, m))
	}
	b.judge(fmt.Sprintf("%s, %d transfers, %d rounds: seconds a round", name, f.transfers.Load(), m.Rounds), took/float64(m.Rounds), 1.15)
	return nil
}
