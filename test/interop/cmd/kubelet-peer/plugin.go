package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	api "k8s.io/kubelet/pkg/apis/deviceplugin/v1beta1"
)

const poll = 50 * time.Millisecond

// script is the plugin's file, which a test may replace at any time.
type script struct {
	Devices []*api.Device
	// Grant is Allocate's answer, with WIDGETS added to its environment.
	Grant *api.ContainerAllocateResponse
	// Fail names a call that is to fail.
	Fail string
}

// plugin prefers the devices that sort last, and prints each Allocate and PreStartContainer.
type plugin struct {
	api.UnimplementedDevicePluginServer
	file string
}

func (p *plugin) read() (s script) {
	text, err := os.ReadFile(p.file)
	check(err)
	check(json.Unmarshal(text, &s))
	return s
}

func (p *plugin) note(call string, ids []string) error {
	fmt.Println(call, strings.Join(ids, ","))
	if p.read().Fail == call {
		return errors.New("the widget is jammed")
	}
	return nil
}

// run serves and registers again whenever its socket is removed, which is how plugins notice a new kubelet.
func (p *plugin) run(folder, resource string) {
	endpoint := filepath.Base(resource) + ".sock"
	path := filepath.Join(folder, endpoint)
	for {
		os.Remove(path)
		listener, err := net.Listen("unix", path)
		check(err)
		server := grpc.NewServer()
		api.RegisterDevicePluginServer(server, p)
		go server.Serve(listener)
		for registered := false; ; time.Sleep(poll) {
			if _, err := os.Stat(path); err != nil {
				break
			}
			if !registered {
				connection := dial(filepath.Join(folder, filepath.Base(api.KubeletSocket)))
				request := &api.RegisterRequest{Version: api.Version, Endpoint: endpoint, ResourceName: resource}
				_, err := api.NewRegistrationClient(connection).Register(context.Background(), request)
				registered = err == nil
				connection.Close()
			}
		}
		server.Stop()
	}
}

func (p *plugin) GetDevicePluginOptions(context.Context, *api.Empty) (*api.DevicePluginOptions, error) {
	return &api.DevicePluginOptions{PreStartRequired: true, GetPreferredAllocationAvailable: true}, nil
}

func (p *plugin) ListAndWatch(_ *api.Empty, stream api.DevicePlugin_ListAndWatchServer) error {
	for sent := (*script)(nil); stream.Context().Err() == nil; time.Sleep(poll) {
		if now := p.read(); !reflect.DeepEqual(&now, sent) {
			sent = &now
			// Sending caches sizes in a message, so send a copy.
			if err := stream.Send(&api.ListAndWatchResponse{Devices: p.read().Devices}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plugin) GetPreferredAllocation(_ context.Context, request *api.PreferredAllocationRequest) (*api.PreferredAllocationResponse, error) {
	asked := request.ContainerRequests[0]
	ids := asked.MustIncludeDeviceIDs
	for _, id := range slices.Backward(slices.Sorted(slices.Values(asked.AvailableDeviceIDs))) {
		if len(ids) < int(asked.AllocationSize) && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return &api.PreferredAllocationResponse{ContainerResponses: []*api.ContainerPreferredAllocationResponse{{DeviceIDs: ids}}}, nil
}

func (p *plugin) Allocate(_ context.Context, request *api.AllocateRequest) (*api.AllocateResponse, error) {
	ids := request.ContainerRequests[0].DevicesIds
	grant := p.read().Grant
	grant.Envs = map[string]string{"WIDGETS": strings.Join(ids, ",")}
	return &api.AllocateResponse{ContainerResponses: []*api.ContainerAllocateResponse{grant}}, p.note("Allocate", ids)
}

func (p *plugin) PreStartContainer(_ context.Context, request *api.PreStartContainerRequest) (*api.PreStartContainerResponse, error) {
	return &api.PreStartContainerResponse{}, p.note("PreStartContainer", request.DevicesIds)
}
