package main

import (
	"context"

	"github.com/containerd/nri/pkg/api"
	validator "github.com/containerd/nri/plugins/default-validator"
	"google.golang.org/protobuf/proto"
)

// scripted notes what it is shown, and gives the scenario's reply for its position in the chain.
type scripted struct{ position int }

func (p *scripted) answer(container *api.Container, resources *api.LinuxResources) *api.CreateContainerResponse {
	result.Seen = append(result.Seen, encode(&api.UpdateContainerRequest{Container: container, LinuxResources: resources}))
	reply := &api.CreateContainerResponse{}
	check(proto.Unmarshal(playing.Replies[p.position], reply))
	return reply
}

func (p *scripted) CreateContainer(_ context.Context, _ *api.PodSandbox, container *api.Container) (*api.ContainerAdjustment, []*api.ContainerUpdate, error) {
	reply := p.answer(container, nil)
	return reply.Adjust, reply.Update, nil
}

func (p *scripted) UpdateContainer(_ context.Context, _ *api.PodSandbox, container *api.Container, resources *api.LinuxResources) ([]*api.ContainerUpdate, error) {
	return p.answer(container, resources).Update, nil
}

func (p *scripted) StopContainer(_ context.Context, _ *api.PodSandbox, container *api.Container) ([]*api.ContainerUpdate, error) {
	return p.answer(container, nil).Update, nil
}

// validating also notes the default validator's verdict. It accepts, so that the merge can still be compared.
type validating struct{ scripted }

func (p *validating) ValidateContainerAdjustment(ctx context.Context, request *api.ValidateContainerAdjustmentRequest) error {
	result.Validation = encode(request)
	result.Rejected = validator.NewDefaultValidator(&playing.Validator).ValidateContainerAdjustment(ctx, request) != nil
	return nil
}
