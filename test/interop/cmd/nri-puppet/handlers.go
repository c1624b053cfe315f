package main

import (
	"context"
	"encoding/json"

	"github.com/containerd/nri/pkg/api"
)

func (p *puppet) Configure(_ context.Context, config, runtime, version string) (api.EventMask, error) {
	if config != "" {
		if err := json.Unmarshal([]byte(config), p); err != nil {
			return 0, err
		}
	}
	p.record("Configure", fields{
		"runtime": runtime, "version": version, "timeoutMs": p.stub.RequestTimeout().Milliseconds(),
	})
	return api.ParseEventMask(p.Events...)
}

func (p *puppet) Synchronize(
	ctx context.Context, pods []*api.PodSandbox, containers []*api.Container,
) ([]*api.ContainerUpdate, error) {
	reply, err := p.act(ctx, "Synchronize", nil, nil, fields{"pods": listJSON(pods), "containers": listJSON(containers)})
	return reply.Update, err
}

func (p *puppet) Shutdown(context.Context) {
	p.record("Shutdown", fields{})
}

func (p *puppet) CreateContainer(
	ctx context.Context, pod *api.PodSandbox, c *api.Container,
) (*api.ContainerAdjustment, []*api.ContainerUpdate, error) {
	reply, err := p.act(ctx, "CreateContainer", pod, c, fields{})
	return reply.Adjust, reply.Update, err
}

func (p *puppet) UpdateContainer(
	ctx context.Context, pod *api.PodSandbox, c *api.Container, resources *api.LinuxResources,
) ([]*api.ContainerUpdate, error) {
	reply, err := p.act(ctx, "UpdateContainer", pod, c, fields{"resources": asJSON(resources)})
	return reply.Update, err
}

func (p *puppet) StopContainer(
	ctx context.Context, pod *api.PodSandbox, c *api.Container,
) ([]*api.ContainerUpdate, error) {
	reply, err := p.act(ctx, "StopContainer", pod, c, fields{})
	return reply.Update, err
}

func (p *puppet) RunPodSandbox(ctx context.Context, pod *api.PodSandbox) error {
	return p.notice(ctx, "RunPodSandbox", pod, nil)
}

func (p *puppet) StopPodSandbox(ctx context.Context, pod *api.PodSandbox) error {
	return p.notice(ctx, "StopPodSandbox", pod, nil)
}

func (p *puppet) RemovePodSandbox(ctx context.Context, pod *api.PodSandbox) error {
	return p.notice(ctx, "RemovePodSandbox", pod, nil)
}

func (p *puppet) PostCreateContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) error {
	return p.notice(ctx, "PostCreateContainer", pod, c)
}

func (p *puppet) StartContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) error {
	return p.notice(ctx, "StartContainer", pod, c)
}

func (p *puppet) PostStartContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) error {
	return p.notice(ctx, "PostStartContainer", pod, c)
}

func (p *puppet) PostUpdateContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) error {
	return p.notice(ctx, "PostUpdateContainer", pod, c)
}

func (p *puppet) RemoveContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) error {
	return p.notice(ctx, "RemoveContainer", pod, c)
}
