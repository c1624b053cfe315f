// Usage: nri-oracle DIRECTORY
// Plays scenarios through upstream's NRI host and stub plugins, which meet on a socket in DIRECTORY.
// Each JSON value on stdin is a scenario, and each line of stdout an outcome. Messages are base64 protobuf.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/containerd/nri/pkg/adaptation"
	"github.com/containerd/nri/pkg/api"
	"github.com/containerd/nri/pkg/runtime-tools/generate"
	"github.com/containerd/nri/pkg/stub"
	validator "github.com/containerd/nri/plugins/default-validator"
	specs "github.com/opencontainers/runtime-spec/specs-go"
	tools "github.com/opencontainers/runtime-tools/generate"
	"google.golang.org/protobuf/proto"
)

const pluginCount = 4

type scenario struct {
	Call string
	// An UpdateContainerRequest and CreateContainerResponses, which have room for what every call needs.
	Request   []byte
	Replies   [][]byte
	Spec      *specs.Spec
	Validator validator.DefaultValidatorConfig
}

type outcome struct {
	Seen       [][]byte    `json:"seen"`
	Refusal    string      `json:"refusal,omitempty"`
	Merged     []byte      `json:"merged,omitempty"`
	Validation []byte      `json:"validation,omitempty"`
	Rejected   bool        `json:"rejected"`
	Spec       *specs.Spec `json:"spec,omitempty"`
}

// The host calls one plugin at a time, so these need no lock.
var (
	playing scenario
	result  outcome
)

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "nri-oracle:", err)
		os.Exit(1)
	}
}

func encode(message proto.Message) []byte {
	bytes, err := proto.Marshal(message)
	check(err)
	return append([]byte{}, bytes...)
}

func startHost(ctx context.Context, directory string) *adaptation.Adaptation {
	socket, empty := filepath.Join(directory, "nri.sock"), filepath.Join(directory, "none")
	adaptation.SetPluginRequestTimeout(time.Minute)
	adaptation.SetPluginRegistrationTimeout(time.Minute)
	synced := make(chan struct{}, 1)
	sync := func(ctx context.Context, send adaptation.SyncCB) error {
		_, err := send(ctx, nil, nil)
		synced <- struct{}{}
		return err
	}
	update := func(context.Context, []*api.ContainerUpdate) ([]*api.ContainerUpdate, error) { return nil, nil }
	host, err := adaptation.New("containerd", "v2.4.2", sync, update, adaptation.WithSocketPath(socket),
		adaptation.WithPluginPath(empty), adaptation.WithPluginConfigPath(empty))
	check(err)
	check(host.Start())
	<-synced
	for position := range pluginCount {
		var plugin any = &scripted{position}
		if position == 0 {
			plugin = &validating{scripted{position}}
		}
		connection, err := stub.New(plugin, stub.WithSocketPath(socket),
			stub.WithPluginName(string(rune('a'+position))), stub.WithPluginIdx(fmt.Sprintf("%d0", position+1)))
		check(err)
		check(connection.Start(ctx))
		<-synced
		// Returns once the plugin has joined the chain.
		host.BlockPluginSync().Unblock()
	}
	return host
}

func play(ctx context.Context, host *adaptation.Adaptation) error {
	request, merged := &api.UpdateContainerRequest{}, &api.CreateContainerResponse{}
	check(proto.Unmarshal(playing.Request, request))
	var err error
	switch playing.Call {
	case "create":
		merged, err = host.CreateContainer(ctx, &api.CreateContainerRequest{Pod: request.Pod, Container: request.Container})
	case "update":
		var response *api.UpdateContainerResponse
		response, err = host.UpdateContainer(ctx, request)
		merged.Update = response.GetUpdate()
	case "stop":
		var response *api.StopContainerResponse
		response, err = host.StopContainer(ctx, &api.StopContainerRequest{Pod: request.Pod, Container: request.Container})
		merged.Update = response.GetUpdate()
	default:
		check(fmt.Errorf("unknown call %q", playing.Call))
	}
	if err != nil {
		return err
	}
	result.Merged = encode(merged)
	if playing.Call == "create" {
		generator := tools.NewFromSpec(playing.Spec)
		check(generate.SpecGenerator(&generator).Adjust(merged.Adjust))
		result.Spec = playing.Spec
	}
	return nil
}

func main() {
	ctx := context.Background()
	host := startHost(ctx, os.Args[1])
	defer host.Stop()
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for input.More() {
		playing, result = scenario{}, outcome{}
		check(input.Decode(&playing))
		if err := play(ctx, host); err != nil {
			result.Refusal = err.Error()
		}
		check(output.Encode(result))
	}
}
